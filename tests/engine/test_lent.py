import numpy as np

from crossfoot.sql import lent


def test_a_column_is_loaded_again_only_once_it_is_neither_held_nor_recent(monkeypatch):
    monkeypatch.setattr(lent, "_ROOM", 250)
    columns, loaded = lent.Lent(), []

    def get(key):
        return columns.get(key, lambda: loaded.append(key) or np.zeros(100, np.int8))

    held = get("a")
    for key in "bcbdcb":
        get(key)
    assert get("a") is held
    assert "".join(loaded) == "abcdcb"
