"""`crossfoot plan`."""

from crossfoot.cli.options import Out, SpecPath, refusing


def plan(spec: SpecPath, out: Out = None) -> None:
    """Say which stages would run, and why. Changes nothing."""
    from crossfoot.engine.plan import plan as plan_of
    from crossfoot.schemas.spec import load_spec
    from crossfoot.tasks.pipeline import STAGES

    with refusing():
        for stage, action, reason in plan_of(STAGES, load_spec(spec), out):
            print(f"{stage:<10} {action:<6} {reason}")
