from release.public_names import pinned_lines, public_lines


def test_nothing_public_is_removed_or_changed():
    assert sorted(pinned_lines() - public_lines()) == []


def test_everything_public_is_pinned():
    assert sorted(public_lines() - pinned_lines()) == []
