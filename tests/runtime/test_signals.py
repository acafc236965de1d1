import os
import signal

import pytest

from rnpv.runtime.signals import exit_on_sigterm


def test_the_exit_stands_when_a_library_turns_it_into_another_error():
    with pytest.raises(SystemExit, match="143"), exit_on_sigterm():
        try:
            os.kill(os.getpid(), signal.SIGTERM)
        except SystemExit:
            raise RuntimeError("Query interrupted") from None


def test_the_default_handler_is_put_back():
    with pytest.raises(SystemExit, match="143"), exit_on_sigterm():
        os.kill(os.getpid(), signal.SIGTERM)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_program_that_handles_sigterm_itself_goes_on_doing_so():
    heard = []
    before = signal.signal(signal.SIGTERM, lambda number, _: heard.append(number))
    try:
        with exit_on_sigterm():
            os.kill(os.getpid(), signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert heard == [signal.SIGTERM]
