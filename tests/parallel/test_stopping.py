import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from pmsossm.parallel import stopping
from pmsossm.parallel.stopping import CHECKPOINT, STOP, StopRequests


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: 5000 + clock.now)
    monkeypatch.setattr(stopping, "time", clock)
    return clock


def poll_at(requests, clock, *times):
    answers = []
    for clock.now in times:
        answers.append(requests.poll())
    return answers


def test_the_interval_counts_from_the_end_of_the_last_checkpoint(clock):
    requests = StopRequests(None, 10)
    assert poll_at(requests, clock, 9, 10, 30) == [0, CHECKPOINT, CHECKPOINT]
    requests.checkpointed(20)
    assert poll_at(requests, clock, 39, 40) == [0, CHECKPOINT]


def test_the_time_limit_leaves_room_for_a_checkpoint(clock):
    requests = StopRequests(100, 60)
    assert poll_at(requests, clock, 65) == [CHECKPOINT]
    requests.checkpointed(5)
    assert poll_at(requests, clock, 89, 90) == [0, STOP]
    requests.checkpointed(0)
    assert (requests.poll(), requests.reason) == (STOP, "the time limit")


@pytest.mark.parametrize(("name", "reason"), [("SIGTERM",) * 2, ("SIGUSR1",) * 2, ("SIGINT", "Ctrl-C")])
def test_a_signal_stops_and_its_handler_is_restored(name, reason):
    number = getattr(signal, name)
    before = signal.getsignal(number)
    with StopRequests(None, 600) as requests:
        assert requests.poll() == 0
        signal.raise_signal(number)
        requests.checkpointed(0)
        assert (requests.poll(), requests.reason) == (STOP, reason)
    assert signal.getsignal(number) == before


def test_a_second_ctrl_c_interrupts_but_an_echo_does_not(clock):
    with StopRequests(None, 600):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        clock.now = 2
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_the_clock_still_works_in_another_thread():
    def poll():
        with StopRequests(0, 600) as requests:
            return requests.poll()

    with ThreadPoolExecutor() as pool:
        assert pool.submit(poll).result() == STOP


@pytest.mark.parametrize(("rank", "expected"), [(0, [0, STOP]), (1, [0, 0])])
def test_the_first_rank_looks_for_the_stop_file_once_a_second(clock, monkeypatch, tmp_path, rank, expected):
    variables = {
        "PMSOSSM_STOP_FILE": tmp_path / "stop",
        "PMI_SIZE": 2,
        "PMI_RANK": rank,
        "MPI_LOCALRANKID": 0,
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    requests = StopRequests(None, 600)
    assert requests.poll() == 0
    (tmp_path / "stop").touch()
    assert poll_at(requests, clock, 0.5, 1) == expected
