import threading

import numpy as np

from jaxnet.infer.runtime import programs


def test_a_prepared_program_is_compiled_once_and_in_another_thread(monkeypatch):
    threads, executable = [], programs._executable

    def compile_here(source):
        threads.append(threading.current_thread())
        return executable(source)

    monkeypatch.setattr(programs, "_executable", compile_here)
    program = programs.Program(lambda x, times: x.sum() * times, (0, None))
    assert program.prepare(np.zeros((2, 3)), 1).shape == (2,)
    np.testing.assert_array_equal(program(np.ones((2, 3)), 4), [12, 12])
    assert len(threads) == 1 and threads[0] is not threading.current_thread()
