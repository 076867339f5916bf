"""kind = "spread-diffusion": the keywords of `SpreadDiffusion`, or of its `from_scaled`."""

from jaxsim.io.models.section import Section
from jaxsim.order_book import SpreadDiffusion, SpreadJump


def read_jump(section: Section, key: str) -> SpreadJump:
    return section.section(key).build(SpreadJump)


def read(top: Section) -> SpreadDiffusion:
    is_scaled = "market_rate" in top or "move_size" in top
    return top.build(SpreadDiffusion.from_scaled if is_scaled else SpreadDiffusion, jump=read_jump)


def as_toml(model: SpreadDiffusion, time_unit: str | None) -> str:
    """A file that `read` turns into `model`."""

    def entries(record: object, *names: str) -> list[str]:
        return [f"{name} = {float(getattr(record, name))!r}" for name in names]

    lines = ['kind = "spread-diffusion"', *[f'time_unit = "{time_unit}"'] * bool(time_unit)]
    lines += entries(model, "drift", "variance", "jump_rate")
    if model.jump_rate > 0:
        lines += ["", "[jump]", *entries(model.jump, "exponent", "offset", "cutoff")]
    return "\n".join(lines) + "\n"
