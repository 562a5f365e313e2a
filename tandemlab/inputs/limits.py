"""The stated limits on a model. Each is far above real use, and keeps a refusal quick."""

# Room for some 400,000 observed prices, and still parsed in seconds.
MAX_FILE_BYTES = 4 * 2**20
# A model nests five levels deep; the TOML and JSON parsers recurse on every level.
MAX_NESTING = 8
# Keys, tables and lists in a file: twice what the most stations and classes need.
MAX_ENTRIES = 30_000
# A key or a number in a file; Python is slow to convert a very long integer.
MAX_WORD_LENGTH = 400
# With MAX_COUNT, this keeps a state count under the 4,300 digits that Python will print.
MAX_STATIONS = 256
# Every class costs one price per state.
MAX_CLASSES = 1_000
# The envelope of a menu is built price by price.
MAX_MENU_PRICES = 100_000
# Observed reservation prices, and lists by occupancy.
MAX_LIST_LENGTH = 1_000_000
# Every point of a sweep is at least one solve.
MAX_SWEEP_POINTS = 100_000
# Names go into tables and plot titles.
MAX_NAME_LENGTH = 1_000
# Buffers and servers stay exact as float64.
MAX_COUNT = 10**15
# The closed forms take any capacity that a 64-bit integer holds with room to spare.
MAX_CAPACITY = 2**62
# An array of this many probabilities takes 800 MB; nobody reads a longer one.
MAX_LENGTH = 10**8
# A product or quotient of three rates, prices or costs stays within float64.
MAX_MAGNITUDE = 1e100
MIN_POSITIVE = 1e-100
# Every phase of a service time multiplies the states. This many fit an scv down to 0.02.
MAX_PHASES = 50
# A spreadsheet, as saved and as unpacked from .xlsx, and its cells, empty ones included.
MAX_SHEET_BYTES = 16 * 2**20
MAX_UNPACKED_BYTES = 64 * 2**20
MAX_SHEET_CELLS = 2_000_000
# The rows and columns of a spreadsheet program's sheet.
MAX_SHEET_ROWS = 2**20
MAX_SHEET_COLUMNS = 2**14
# A workbook's sheets, and the XML elements of its styles: a few for each of Excel's 65,490 formats.
MAX_TABS = 5_000
MAX_PART_ELEMENTS = 1_000_000
# A printed report repeats its header on each page of some fifty rows.
MAX_REPEATED_HEADERS = 50_000
