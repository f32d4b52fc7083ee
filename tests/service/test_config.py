import pytest

from service.config import Config, StartError


def test_a_flag_beats_its_variable_and_limits_can_be_set(monkeypatch):
    for name, value in {
        "PORT": "81",
        "WORKERS": "5",
        "PLUGIN": "a, b.py",
        "MAX_NODES": "1e3",
    }.items():
        monkeypatch.setenv(f"DEEPEN_{name}", value)
    config = Config.load(workers=0, max_body=2**30)
    assert (config.port, config.workers, config.plugin) == (81, 0, ("a", "b.py"))
    assert (config.limits.nodes, config.limits.body_bytes) == (1000, 2**30)


def test_a_bad_value_names_where_it_came_from(monkeypatch):
    with pytest.raises(StartError, match="--port must be a whole number"):
        Config.load(port=70000)
    monkeypatch.setenv("DEEPEN_RETENTION", "1 day")
    with pytest.raises(StartError, match="DEEPEN_RETENTION must be a number"):
        Config.load()


def test_secrets_are_not_printed():
    assert "hunter" not in repr(Config.load(token="hunter2", ray_token="hunter3"))
