"""The paper's moment functions e⁽¹⁾ and e⁽²⁾, their derivatives, and their inverse.

Equations are numbered as in Hu and Segers. Φ and φ are the normal distribution and density.
"""

import math
from typing import NamedTuple

from ..backend import Array, Arrays, Ops, kernel
from .newton import Decay, invert_decay

DEFAULT_C = math.log(4)
_SURE, _NEVER = 40, 1e6  # normal quantiles beyond which nothing changes, in any precision


class ClosedForm(NamedTuple):
    """The moment functions at a γ and a finite c, with z = (c − γ/2)/√γ.

    The last three fields, and so all that the methods return, are divided by `exp(log_scale)`.
    That keeps them from underflow where γ is large.
    """

    gamma: Array
    c: Array
    log_scale: Array
    tail: Array
    """exp(c) Φ(−(c + γ/2)/√γ)"""
    pdf: Array
    """√γ φ(z)"""
    cdf: Array
    """Φ(z)"""

    def e(self, order: int) -> Array:
        """Return e⁽¹⁾(γ, c) of equation (3.4), or e⁽²⁾(γ, c) of equation (3.5)."""
        gamma, c, _, tail, pdf, cdf = self
        if order == 1:
            return tail + pdf + (1 - gamma / 2 + c) * cdf
        return (
            2 * tail
            - (gamma / 2 - c - 2) * pdf
            + (gamma**2 / 4 - gamma * c + (1 + c) ** 2 + 1) * cdf
        )

    def d_gamma(self, order: int) -> Array:
        """Return ∂e/∂γ, as the paper's theorem on asymptotic normality gives it."""
        return -self.cdf / 2 if order == 1 else (self.gamma / 2 - self.c) * self.cdf - self.pdf

    def d_c(self, order: int) -> Array:
        """Return ∂e/∂c, which is P(Y > −c) for the order 1, and 2 e⁽¹⁾ for the order 2."""
        return self.tail + self.cdf if order == 1 else 2 * self.e(1)


def gamma_limits(ops: Ops, c: Array) -> tuple[float, Array]:
    """Return the γ below which a moment rounds to its value at 0, and above which it underflows."""
    info = ops.xp.finfo(c.dtype)
    depth = math.sqrt(-2 * math.log(info.tiny)) + 2
    return (float(info.eps) / 16) ** 2, (depth + ops.xp.sqrt(depth**2 + 2 * c)) ** 2


def closed_form(ops: Ops, gamma: Array, c: Array) -> ClosedForm:
    """Evaluate the normal terms for γ from 0 to ∞, each as φ(z) times a Mills ratio."""
    xp, erfcx = ops.xp, ops.special.erfcx
    low, high = gamma_limits(ops, c)
    gamma = xp.where(gamma > high, high, gamma)
    sigma = xp.sqrt(xp.where(gamma < low, low, gamma))
    z, far = (c - gamma / 2) / sigma, (c + gamma / 2) / sigma
    z, far = xp.where(z > _SURE, _SURE, z), xp.where(far > _NEVER, _NEVER, far)
    left, exponent = z < 0, -(z**2) / 2
    height = xp.exp(xp.where(left, 0, exponent))
    smaller = height * erfcx(xp.where(left, -z, z) / math.sqrt(2)) / 2  # of Φ(z) and Φ(−z)
    return ClosedForm(
        gamma=gamma,
        c=c,
        log_scale=xp.where(left, exponent, 0),
        tail=height * erfcx(far / math.sqrt(2)) / 2,
        pdf=sigma * height / math.sqrt(2 * math.pi),
        cdf=xp.where(left, smaller, 1 - smaller),
    )


def largest_moment(c: Array, order: int) -> Array:
    """Return e(0, c), the moment of variables that are always extreme together."""
    return 1 + c if order == 1 else (1 + c) ** 2 + 1


def split_clipping(ops: Ops, c: Array) -> tuple[Array, Array]:
    """Return where there is no clipping, and the shift: c itself, or 0 where c is infinite."""
    unclipped = c == math.inf
    return unclipped, ops.xp.where(unclipped, 0, c)


def _moment(ops: Ops, gamma: Array, c: Array, order: int) -> Array:
    """Return e(γ, c) for a finite c, with the closed forms as its derivative rule.

    Autodiff cancels where γ and c are small; docs/method.md says by how much.
    """
    xp = ops.xp

    def value(gamma: Array, c: Array) -> Array:
        form = closed_form(ops, gamma, c)
        moment = xp.exp(form.log_scale) * xp.abs(form.e(order))
        return xp.where(gamma == 0, largest_moment(c, order), moment)

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        (gamma, c), form = primals, closed_form(ops, *primals)
        scale = xp.exp(form.log_scale)
        # Recursing gives the second derivative its closed form too.
        d_c = scale * form.d_c(1) if order == 1 else 2 * _moment(ops, gamma, c, 1)
        tangent = scale * form.d_gamma(order) * tangents[0] + d_c * tangents[1]
        return _moment(ops, gamma, c, order), tangent

    return ops.with_rule(value, rule, gamma, c)


@kernel
def moment_kernel(ops: Ops, gamma: Array, c: Array, *, order: int) -> Array:
    """Return e(γ, c) elementwise. Where c is infinite it is E Y = 1 − γ/2, or E Y² = γ²/4 + 2."""
    xp = ops.xp
    usable = (gamma >= 0) & (c >= 0)
    unclipped, shift = split_clipping(ops, c)
    gamma, shift = xp.where(usable, gamma, 1), xp.where(usable, shift, 1)
    infinite = gamma == math.inf
    finite = xp.where(infinite, 0, gamma)
    if order == 1:
        plain = xp.where(infinite, -math.inf, 1 - finite / 2)
    else:
        plain = xp.where(infinite, math.inf, finite**2 / 4 + 2)
    return xp.where(usable, xp.where(unclipped, plain, _moment(ops, gamma, shift, order)), math.nan)


def scaled_derivative(ops: Ops, gamma: Array, c: Array, order: int) -> tuple[Array, Array]:
    """Return ∂e/∂γ for any c, as the logarithm of a scale and a factor."""
    unclipped, shift = split_clipping(ops, c)
    form = closed_form(ops, gamma, shift)
    derivative = ops.xp.where(unclipped, -0.5 if order == 1 else gamma / 2, form.d_gamma(order))
    return ops.xp.where(unclipped, 0, form.log_scale), derivative


def first_guess(ops: Ops, order: int, decay: Array, c: Array) -> Array:
    """Guess the γ of a decay, with the right derivative at 0, and roughly right in the far tail."""
    lost = -ops.xp.expm1(-decay)
    reach = 2 + 2 * c if order == 1 else largest_moment(c, 2) / (c + 0.2)
    return lost * reach + 6.5 * (decay - lost)


def _decay(ops: Ops, order: int) -> Decay:
    def of(form: ClosedForm, e: Array) -> Array:
        return ops.xp.log(largest_moment(form.c, order) / e) - form.log_scale

    def function(gamma: Array, c: Array) -> Array:
        form = closed_form(ops, gamma, c)
        return of(form, form.e(order))

    def with_derivative(gamma: Array, c: Array) -> tuple[Array, Array]:
        form = closed_form(ops, gamma, c)
        return of(form, e := form.e(order)), -form.d_gamma(order) / e

    def guess(decay: Array, c: Array) -> tuple[Array, float, Array]:
        return first_guess(ops, order, decay, c), *gamma_limits(ops, c)

    return Decay(function, with_derivative, guess)


def _invert_unclipped(ops: Ops, moment: Array, order: int) -> Array:
    xp = ops.xp
    excess = 1 - moment if order == 1 else moment - 2
    inside = (excess > 0) & (excess < math.inf)
    gamma = 2 * xp.where(inside, excess, 1) ** (1 / order)
    return xp.where(inside, gamma, xp.where(excess > 0, math.inf, 0))


@kernel
def invert_kernel(ops: Ops, moment: Array, c: Array, *, order: int) -> Array:
    """Solve e(γ, c) = moment elementwise. From e(0, c) up it gives 0, and from 0 down ∞."""
    xp = ops.xp
    unclipped, shift = split_clipping(ops, xp.where(c >= 0, c, 1))
    largest = largest_moment(shift, order)
    inside = (moment > 0) & (moment < largest)
    # Entries at the ends solve a harmless equation, so that no derivative becomes NaN.
    safe = xp.where(inside, moment, largest / 2)
    near = safe > largest / 2
    lost = xp.where(near, (largest - safe) / largest, 0)
    target = xp.where(near, -xp.log1p(-lost), xp.log(largest) - xp.log(safe))

    levels = shift if shift.size == 1 else xp.broadcast_to(shift, target.shape)
    gamma = invert_decay(ops, _decay(ops, order), target.ravel(), levels.ravel())
    gamma = xp.where(inside, gamma.reshape(target.shape), xp.where(moment > 0, 0, math.inf))
    if ops.possibly(unclipped):
        gamma = xp.where(unclipped, _invert_unclipped(ops, moment, order), gamma)
    return xp.where((c >= 0) & ~xp.isnan(moment), gamma, math.nan)
