import pytest


@pytest.fixture(scope="session")
def r_script(run_r, tmp_path_factory):
    """Run R code with its arguments in ``args``, and give what it printed."""

    def run(code, *arguments):
        script = tmp_path_factory.mktemp("r") / "script.R"
        preamble = 'args <- commandArgs(TRUE); invisible(Sys.setlocale("LC_CTYPE", "C.UTF-8"))\n'
        script.write_text(preamble + code, encoding="utf-8")
        done = run_r(script, *arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
