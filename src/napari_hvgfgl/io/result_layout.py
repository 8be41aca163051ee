"""Where things lie in a result's file. docs/result-format.md describes the layout."""

FORMAT_VERSION = 3
HEADER = "uns/hvgfgl"
SEALS = "seal"  # the layer that vouches for each number, wherever anndata has moved it
BLOCK_VALUES = 2**20  # transposed at a time, so that a slide needs no second copy in memory


def place_of(matrix: str) -> str:
    return "X" if matrix == "median" else f"layers/{matrix}"


def blocks(molecules: int, pixels: int) -> list[slice]:
    step = max(1, BLOCK_VALUES // max(1, molecules))
    return [slice(start, start + step) for start in range(0, pixels, step)]
