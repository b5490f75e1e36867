"""A stepper takes the arguments of `solve`."""

import signal
import threading

import pytest

import workbench as wb


def test_positional_arguments_a_callback_and_progress(capsys):
    seen = []
    stepper = wb.Stepper("case9", "full", "lbfgs", callback=seen.append, progress=True)
    assert list(stepper) == seen
    result = stepper.finish()
    assert (result.method, result.options["hessian"], len(result.history)) == ("full", "lbfgs", len(seen))
    assert "Solving" in capsys.readouterr().err


def test_a_callback_ends_the_run():
    stepper = wb.Stepper("case9", callback=lambda step: step.iteration == 2)
    assert [step.iteration for step in stepper] == [0, 1, 2]
    assert stepper.finish().status == "interrupted"


def test_a_bad_callback():
    with pytest.raises(wb.OptionError, match="callback must be"):
        wb.Stepper("case9", callback=3)
    with pytest.raises(ZeroDivisionError):
        wb.Stepper("case9", callback=lambda _: 1 / 0).finish()


def test_it_goes_on_after_ctrl_c(request):
    main, caught = threading.get_ident(), threading.Event()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def press_ctrl_c(step):
        for _ in range(5 if step.iteration == 1 else 0):  # Python misses a signal that comes just as it starts to wait
            signal.pthread_kill(main, signal.SIGINT)
            if caught.wait(3):
                return

    stepper = wb.Stepper("case9", callback=press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        stepper.finish()
    caught.set()
    assert next(stepper).iteration == 1
    assert stepper.finish().objective == wb.solve("case9").objective
