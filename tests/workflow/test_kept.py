"""The main process holds the fits that are being scored, and lets older ones go."""

from mnarflow.run.kept import Kept


def held(kept, names):
    return [name for name in names if kept.get(name) is not None]


def test_the_oldest_make_room_for_the_newest():
    kept = Kept(10)
    for name, size in zip("abcd", (4, 4, 2, 5), strict=True):
        kept.keep(name, name.upper(), size)
    assert held(kept, "abcd") == ["c", "d"]
    assert (kept.take("d"), kept.take("d")) == ("D", None)


def test_one_too_large_to_hold_leaves_the_others_but_not_its_own_forerunner():
    kept = Kept(10)
    kept.keep("a", "first", 4)
    kept.keep("b", "first", 4)
    kept.keep("b", "refitted", 11)
    assert held(kept, "ab") == ["a"]
