"""From PTX to a statement of C for each instruction.

An instruction that is not known here raises an error. That includes every approximate form, and
every one that flushes subnormal numbers, so the kernel is also shown to use none.
"""

import collections
import re
from typing import NamedTuple

OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%"}
OPERATORS |= {"and": "&", "or": "|", "xor": "^"}
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARISONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
# These are true if an operand is NaN, so each is the negation of an ordinary comparison.
UNORDERED = {"ltu": ">=", "leu": ">", "gtu": "<=", "geu": "<"}
SPECIAL = {"%tid.x": "lane", "%ctaid.x": "block_index", "%nctaid.x": "grid_size", "%ntid.x": "32"}

DECLARATION = re.compile(
    r"(?<!\w)\.(param|shared|local)\s+(?:\.align (\d+) )?\.[a-z](\d+)\s+(\w+)(?:\[(\d+)\])?"
)
INSTRUCTION = re.compile(r"(?:@(\S+)\s+)?(\S+)\s*(.*)", re.S)
INEXACT = re.compile(r"\.(approx|full|ftz|sat|rz|rm|rp|cc)\b")


class Instruction(NamedTuple):
    guard: str | None
    name: str
    operands: list[str]


class Statement(NamedTuple):
    c: str  # in which JUMP stands for going to the target
    target: str | None = None  # a label, or "" for the exit
    falls_through: bool = True
    is_barrier: bool = False


def parse(ptx):
    """The labels and the instructions of the kernel's body."""
    body = ptx[ptx.index("{", ptx.index(".entry")) :]
    for text in re.split(r";|(?<=:)", body):
        text = text.lstrip("{} \t\n").strip()
        if text.endswith(":"):
            yield text[:-1]
        elif text and not text.startswith("."):
            guard, name, rest = INSTRUCTION.fullmatch(text).groups()
            yield Instruction(guard, name, re.findall(r"\{[^}]*\}|[^,\s]+", rest))


def members(vector):
    return re.findall(r"[^{},\s]+", vector)


def plain_products(instructions):
    """The registers that only ever hold a product that ptxas may fuse, or its negative."""
    writes = collections.Counter(x.operands[0] for x in instructions if x.operands)
    products = set()
    for guard, name, operands in instructions:
        is_product = re.fullmatch(r"mul\.f\d+", name)
        is_copy = re.fullmatch(r"(neg|mov)\.f\d+", name) and operands[1] in products
        if (is_product or is_copy) and writes[operands[0]] == 1 and not guard:
            products.add(operands[0])
    return products


class Translation:
    """`items` are labels and statements. `sizes` has the bytes of each space of memory."""

    def __init__(self, ptx):
        ptx = re.sub(r"//.*|\.pragma.*", "", ptx)
        if ".func" in ptx or ptx.count(".entry") != 1:
            raise NotImplementedError("calls, or several kernels")
        self.registers = {}
        self.sizes = collections.Counter()
        self._addresses = {}
        for space, alignment, bits, name, count in DECLARATION.findall(ptx):
            width = int(bits) // 8
            self._addresses[name] = self.sizes[space] + -self.sizes[space] % int(alignment or width)
            self.sizes[space] = self._addresses[name] + width * int(count or 1)
        parsed = list(parse(ptx))
        self._products = plain_products([x for x in parsed if isinstance(x, Instruction)])
        self.items = [self._statement(*x) if isinstance(x, Instruction) else x for x in parsed]

    def _value(self, text, kind):
        """An operand, read as this type."""
        kind = "u32" if kind == "pred" else kind.replace("b", "u")
        if text.startswith("!"):
            return "!" + self._value(text[1:], kind)
        if text in SPECIAL or text in self._addresses:
            return f"({kind}){SPECIAL.get(text, self._addresses.get(text))}"
        if text[:2].lower() in ("0d", "0f"):
            return f"((Register){{0x{text[2:]}ull}}).{kind}"
        if re.fullmatch(r"-?(\d+|0x\w+)U?", text):
            return f"((Register){{{text.rstrip('U')}ull}}).{kind}"
        if "." in text or not text.startswith("%"):
            raise NotImplementedError(text)
        return f"r[{self.registers.setdefault(text, len(self.registers))}].{kind}"

    def _statement(self, guard, name, operands):
        condition = f"if ({self._value(guard, 'pred')}) " if guard else ""
        if name in ("bra", "bra.uni", "ret"):
            return Statement(f"{condition}JUMP;", "".join(operands), falls_through=bool(guard))
        if name in ("bar.sync", "barrier.sync") and not guard:
            return Statement("", is_barrier=True)
        if INEXACT.search(name):
            raise NotImplementedError(name)
        parts = name.split(".")
        special = {
            "ld": self._access,
            "st": self._access,
            "cvt": self._conversion,
            "cvta": self._address_conversion,
            "setp": self._comparison,
        }
        if parts[0] == "mov" and "{" in "".join(operands):
            translate = self._halves
        elif parts[0] in ("mul", "mad") and parts[-1][0] != "f":
            translate = self._integer_product
        else:
            translate = special.get(parts[0], self._arithmetic)
        return Statement(f"{condition}{{ {translate(parts, operands)}; }}")

    def _access(self, parts, operands):
        writes = parts[0] == "st"
        kind = parts[-1].replace("b", "u")
        place, data = operands if writes else operands[::-1]
        base, _, offset = place.strip("[]").partition("+")
        space = next((x for x in ("global", "shared", "local", "param") if x in parts), "generic")
        is_narrow = re.fullmatch(r"%r\d+", base)
        address = f"{self._value(base, 'u32' if is_narrow else 'u64')} + {offset or 0}"
        size = len(members(data)) * int(kind[1:]) // 8
        if space == "param":
            statements = [f"{kind}* p = (void*)(parameters + {address})"]
        else:
            statements = [
                f"{kind}* p = checked_access({space.upper()}, {address}, {size}, {int(writes)})"
            ]
        for i, member in enumerate(members(data)):
            value = self._value(member, kind if kind[0] == "f" else kind[0] + "64")
            statements.append(f"p[{i}] = {value}" if writes else f"{value} = p[{i}]")
        return "; ".join(statements)

    def _halves(self, parts, operands):
        """Packs two 32-bit registers into one of 64 bits, or unpacks them."""
        assert parts[-1] == "b64"
        packs = "{" in operands[1]
        whole, pair = operands if packs else operands[::-1]
        whole = self._value(whole, "u64")
        low, high = (self._value(x, "u32") for x in members(pair))
        if packs:
            return f"{whole} = {low} | (u64){high} << 32"
        return f"{low} = {whole}; {high} = {whole} >> 32"

    def _conversion(self, parts, operands):
        *roundings, target, source = parts[1:]
        assert set(roundings) <= {"rn", "rzi"}, parts
        value = self._value(operands[1], source.replace("8", "16"))
        return f"{self._value(operands[0], target)} = ({source}){value}"

    def _address_conversion(self, parts, operands):
        result, address = (self._value(x, parts[-1]) for x in operands)
        sign = "-" if parts[1] == "to" else "+"
        return f"{result} = {address} {sign} WINDOW({parts[-2].upper()})"

    def _comparison(self, parts, operands):
        _, test, kind = parts
        a, b = (self._value(x, kind) for x in operands[1:])
        conditions = {name: f"{a} {sign} {b}" for name, sign in COMPARISONS.items()}
        conditions |= {name: f"!({a} {sign} {b})" for name, sign in UNORDERED.items()}
        conditions["neu"] = f"{a} != {b}"
        conditions["ne"] = f"({a} < {b} || {a} > {b})"
        conditions["equ"] = "!" + conditions["ne"]
        conditions["num"] = f"({a} == {a} && {b} == {b})"
        conditions["nan"] = "!" + conditions["num"]
        return f"{self._value(operands[0], 'pred')} = {conditions[test]}"

    def _integer_product(self, parts, operands):
        operation, half, kind = parts
        bits = int(kind[1:])
        widest = "__int128" if kind[0] == "s" else "__uint128_t"
        double = f"{kind[0]}{2 * bits}" if bits < 64 else widest
        result = double if half == "wide" else kind
        a, b = (self._value(x, kind) for x in operands[1:3])
        product = f"(({double}){a} * {b} >> {bits if half == 'hi' else 0})"
        addend = self._value(operands[3], result) if operation == "mad" else 0
        return f"{self._value(operands[0], result)} = {product} + {addend}"

    def _factors(self, product, kind):
        """Two further registers keep the factors of each plain product."""
        return [self._value(product + mark, kind) for mark in "<>"]

    def _contractible_sum(self, operation, kind, operands):
        """With `contraction` 1 or 2, the first or the last product is fused into the sum."""
        fma = "fmaf" if kind == "f32" else "fma"
        terms = [("", operands[1]), ("-" if operation == "sub" else "", operands[2])]
        fused = []
        for (sign, term), (other_sign, other) in (terms, terms[::-1]):
            if term in self._products:
                x, y = self._factors(term, kind)
                fused.append(f"{fma}({sign}{x}, {y}, {other_sign}{self._value(other, kind)})")
        a, b = (self._value(x, kind) for x in operands[1:])
        rounded = f"{a} {OPERATORS[operation]} {b}"
        return f"contraction == 1 ? {fused[0]} : contraction == 2 ? {fused[-1]} : {rounded}"

    def _expression(self, operation, kind, operands):
        is_real = kind[0] == "f"
        f = "f" if kind == "f32" else ""
        a, b, c = [*(self._value(x, kind) for x in operands[1:]), None, None][:3]
        if kind == "pred":
            a = f"!!{a}"
            b = f"!!{b}"
        if operation in OPERATORS:
            return f"{a} {OPERATORS[operation]} {b}"
        if operation == "selp":
            return f"{self._value(operands[3], 'pred')} ? {a} : {b}"
        if operation in ("shl", "shr", "bfe", "bfi"):
            return self._bit_expression(operation, kind, operands)
        return {
            "mov": a,
            "neg": f"-{a}",
            "not": f"!{a}" if kind == "pred" else f"~{a}",
            "abs": f"fabs{f}({a})" if is_real else f"{a} < 0 ? -{a} : {a}",
            "min": f"fmin{f}({a}, {b})" if is_real else f"{a} < {b} ? {a} : {b}",
            "max": f"fmax{f}({a}, {b})" if is_real else f"{a} > {b} ? {a} : {b}",
            "fma": f"fma{f}({a}, {b}, {c})",
            "sqrt": f"sqrt{f}({a})",
            "rcp": f"1 / {a}",
            "copysign": f"copysign{f}({b}, {a})",
        }[operation]

    def _bit_expression(self, operation, kind, operands):
        a = self._value(operands[1], kind)
        counts = [self._value(x, "u32") for x in operands[2:]]
        if operation == "shl":
            return f"{counts[0]} < {kind[1:]} ? {a} << {counts[0]} : 0"
        if operation == "shr":
            return f"{counts[0]} < {kind[1:]} ? {a} >> {counts[0]} : {a} < 0 ? -1 : 0"
        start, length = counts[-2:]
        ones = f"((1ull << {length}) - 1)"
        if operation == "bfe":
            assert kind[0] == "u"
            return f"{a} >> {start} & {ones}"
        field = f"({ones} << {start})"
        return f"{self._value(operands[2], kind)} & ~{field} | (u64){a} << {start} & {field}"

    def _arithmetic(self, parts, operands):
        operation = parts[0]
        kind = parts[-1]
        statements = []
        if operands[0] in self._products:
            if operation == "mul":
                x, y = (self._value(x, kind) for x in operands[1:])
            else:
                x, y = self._factors(operands[1], kind)
            first, second = self._factors(operands[0], kind)
            statements += [f"{first} = {'-' if operation == 'neg' else ''}{x}", f"{second} = {y}"]
        is_plain_sum = operation in ("add", "sub") and len(parts) == 2
        if is_plain_sum and self._products.intersection(operands[1:]):
            expression = self._contractible_sum(operation, kind, operands)
        else:
            expression = self._expression(operation, kind, operands)
        return "; ".join([*statements, f"{self._value(operands[0], kind)} = {expression}"])
