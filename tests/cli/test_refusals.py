"""A command that refuses its input leaves no file behind."""

import pytest

from support import SPECS

CALL = SPECS / "european-call.toml"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("sweep", CALL, "--vary", "spot=1:2"), "PATH=START:STOP:COUNT"),
        (("sweep", CALL, "--vary", "spot=1:2:999999999999"), "COUNT must be"),
        (("sweep", CALL, "--vary", "spot=1:nan:3"), "finite numbers"),
        (("sweep", CALL, "--vary", "spot=1:2:2", "--vary", "spot=3:4:2"), "twice"),
        (("sweep", CALL, "--vary", "spot=1:2:2", "--plot", "a.gif"), ".png or .svg"),
        (("converge", CALL, "--plot", "no/such/folder.png"), "folder does not exist"),
        (("implied", SPECS / "data" / "tbill.csv", "--plot", "a.png"), "no column market_price"),
        (("estimate", "missing.csv"), "cannot read missing.csv"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    status, text, complaint = cli(*arguments)
    assert (status, text) == (2, "")
    assert message in complaint
    assert not list(tmp_path.iterdir())
