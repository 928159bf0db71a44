import click

from composer.cli import options
from composer.errors import InputError


@click.command("compile")
@options.quiet
def command(quiet: bool) -> None:
    """Compile every kernel now, so that no later run has to.

    The result is kept in the installation, or under NUMBA_CACHE_DIR if that is set, and may then
    be read-only. It is for this kind of processor: for an image that runs on others, set
    NUMBA_CPU_NAME=generic both now and there.
    """
    import os

    from composer.cli.messages import say
    from composer.compiled.cache import user_folder
    from composer.frontends.precompile import SAMPLES, Stored, prepare_all

    stored: Stored = {}
    for done, found in enumerate(prepare_all(), 1):
        if not quiet and not found.keys() <= stored.keys():
            click.echo(f"[{done}/{len(SAMPLES)}] {len(stored | found)} kernels", err=True)
        stored |= found
    paths = [path for path in stored.values() if path]
    if len(paths) < len(stored):
        raise InputError(
            f"{len(stored) - len(paths)} kernels could not be saved: neither the installation nor "
            f"{user_folder()} can be written. Set NUMBA_CACHE_DIR to a folder that can."
        )
    if any(path.is_relative_to(user_folder()) for path in paths):
        say(
            "The installation cannot be written, so only this user has the result. For all, run "
            "this as the owner of the installation, or set NUMBA_CACHE_DIR.",
            "warning",
        )
    click.echo(f"{len(paths)} kernels are ready, under {os.path.commonpath(paths)}.")
