"""A simulator that forks, in the caller's own process."""

from support.runs import python, write


def test_a_pool_that_an_inline_simulator_forks_ends_quietly_when_it_is_terminated(tmp_path):
    script = write(
        tmp_path / "model.py",
        """
        import multiprocessing, signal
        import distmc

        def handlers():
            return [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]

        def has_usual_handlers():
            return handlers() == usual

        def model(rng):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return rng.random() + pool.apply(has_usual_handlers)

        usual = handlers()
        print(distmc.estimate(model, max_samples=3, workers=0, audit=False).extremes.min >= 1)
        """,
    )
    done = python(script)
    assert done.stdout == "True\n"
    assert "Traceback" not in done.stderr
