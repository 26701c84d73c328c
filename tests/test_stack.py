import pytest

from fcn import stack


def test_an_older_glibc_gets_the_two_older_wheels():
    new, old = (set(stack.pins_for("Linux x86_64", glibc, (3, 11))) for glibc in ("2.39", "2.36"))
    assert old - new == {"ml-metadata==1.17.1", "tensorflow-data-validation==1.16.1"}
    assert len(old) == len(new)


@pytest.mark.parametrize(
    "platform",
    [("Linux x86_64", "2.36", (3, 12)), ("Linux x86_64", "", (3, 11)), ("Darwin arm64", "", (3, 11))],
)
def test_an_unsupported_platform_is_told_the_supported_ones(platform):
    with pytest.raises(stack.SetupError, match=r"glibc 2\.39.*Dockerfile"):
        stack.pins_for(*platform)
