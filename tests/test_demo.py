import re

import pytest

from riskbo import demo


def test_the_demo_comes_within_one_percent_of_the_best_cvar(capsys):
    demo.main([])
    rows = {line[:22].strip(): line[22:] for line in capsys.readouterr().out.splitlines()}
    cautious, average = map(float, re.findall(r"[\d.]+", rows["Measured worst 10%"]))
    assert 0.99 * 18.03 <= cautious <= 18.04
    assert average < 0.97 * cautious


def test_a_bad_flag_is_named(capsys):
    with pytest.raises(SystemExit):
        demo.main(["--budget", "0"])
    assert "--budget must be at least 1" in capsys.readouterr().err
