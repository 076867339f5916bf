"""kind = "quote-process": the keywords of `QuoteProcess` or of its `scaled`, or a `[book]` to average."""

from jaxsim.io.models.kinds import order_book
from jaxsim.io.models.kinds.spread_diffusion import read_jump
from jaxsim.io.models.section import Section
from jaxsim.order_book import QuoteProcess


def read(top: Section) -> QuoteProcess:
    if "book" in top:
        return top.build(QuoteProcess.from_book, book=lambda table, key: order_book.read(table.section(key)))
    if "scale" in top or "move_size" in top:
        return top.build(QuoteProcess.scaled, jump=read_jump)
    return top.build(QuoteProcess)
