from compatibility import release_2
from compatibility.test_release import assert_same_interface, recorded
from compatibility.test_release_2 import RECORD


def test_every_name_takes_the_arguments_that_it_took():
    now = release_2.interface(release_2.OPTIONAL_MODULES)
    assert_same_interface(now, recorded("optional-interface", RECORD))
