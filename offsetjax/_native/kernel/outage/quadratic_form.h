// The moment generating function M(s) of one user's constraint; mirrors outage/quadratic_form.py.
#pragma once

#include "../algebra/elementary.h"

namespace offsetjax {

// A real function's value and its first two derivatives.
template <class V>
struct Jet {
  V value, slope, curve;
  Jet operator+(V x) const { return {value + x, slope, curve}; }
  Jet operator*(V x) const { return {value * x, slope * x, curve * x}; }
  Jet operator+(Jet x) const { return {value + x.value, slope + x.slope, curve + x.curve}; }
  Jet operator-(Jet x) const { return {value - x.value, slope - x.slope, curve - x.curve}; }
  Jet operator*(Jet x) const {
    return {value * x.value, slope * x.value + value * x.slope,
            curve * x.value + 2 * slope * x.slope + value * x.curve};
  }
};

template <class V>
Jet<V> reciprocal(Jet<V> x) {
  const V inverse = 1 / x.value, rate = x.slope * inverse;
  return {inverse, -rate * inverse, (2 * rate * rate - x.curve * inverse) * inverse};
}

template <class V>
Jet<V> log(Jet<V> x) {
  const V inverse = 1 / x.value, rate = x.slope * inverse;
  return {log(x.value), rate, x.curve * inverse - rate * rate};
}

// The logarithm of a product of positive factors. It takes one `log`, unless the range needs more.
template <class V>
class LogOfProduct {
 public:
  void times(V factor) {
    product_ *= factor;
    const Mask<V> far = (product_ < all<V>(1e-10)) | (product_ > all<V>(1e10));
    if (any(far)) sum_ += far ? log(product_) : V{}, product_ = far ? all<V>(1) : product_;
  }
  V value() const { return sum_ + log(product_); }

 private:
  V product_ = all<V>(1), sum_{};
};

template <class V>
struct QuadraticForm {
  struct Term {
    V value, aa, uu;
    Complex<V> au;
  };

  template <class Number>
  struct Sums {
    Number aa{}, uu{}, au_re{}, au_im{};
    void add(Number pole, const Term& term) {
      aa = aa + pole * term.aa, uu = uu + pole * term.uu;
      au_re = au_re + pole * term.au.re, au_im = au_im + pole * term.au.im;
    }
  };

  explicit QuadraticForm(int size) : terms(size), last_index(size - 1) {}

  const Term& last_term() const { return terms[last_index]; }

  // log M(s) for a real s, if it lies `inside` the poles. `log_pivots` is the part of its
  // determinant that `mgf` is to be told.
  Jet<V> log_mgf(V at, Mask<V>& inside, V& log_pivots) const {
    const Jet<V> s{at, all<V>(1), V{}};
    Sums<Jet<V>> sums;
    LogOfProduct<V> pivots;
    Jet<V> logs{}, first, both;
    inside = at == at;
    for (int i = 0; i < last_index; ++i) {
      const V pivot = 1 - at * terms[i].value, pole = 1 / pivot, rate = terms[i].value * pole;
      sums.add({pole, rate * pole, 2 * rate * rate * pole}, terms[i]);
      logs.slope -= rate, logs.curve -= rate * rate;
      inside = inside & (pivot > 0);
      pivots.times(inside ? pivot : all<V>(1));
    }
    logs.value = log_pivots = pivots.value();
    const Jet<V> exponent = eliminate(s, sums, first, both), result = exponent - logs - log(both);
    inside = inside & (first.value > 0) & (both.value > 0) & (abs(result.value) < infinity<V>());
    return result;
  }

  // M(s), with its factors taken relative to `pivots`, those at the saddle point.
  OUT_OF_LINE Complex<V> mgf(Complex<V> s, const Array<V>& pivots, V log_pivots) const {
    Sums<Complex<V>> sums;
    Complex<V> product{all<V>(1), V{}}, first, both;
    for (int i = 0; i < last_index; ++i) {
      const Complex<V> pole = reciprocal(s * -terms[i].value + all<V>(1));
      sums.add(pole, terms[i]);
      product = product * (pole * pivots[i]);
    }
    const Complex<V> exponent = eliminate(s, sums, first, both);
    return turn(exponent.im) * exp(min(exponent.re - log_pivots, all<V>(60))) *
           (product * reciprocal(both));
  }

  Cells<Term> terms;
  int last_index;                     // that term has the largest value
  V own;                              // the size of the user's own mean
  V disturbance_share, signal_share;  // 1 / (1 + target) and target / (1 + target)
  V excess, base, mean;
  V signal[3];  // the factors of the signal's term

 private:
  template <class Number>
  Number eliminate(Number s, const Sums<Number>& sums, Number& first, Number& both) const {
    const Term& last = last_term();
    const Number top = s * -last.value + all<V>(1), own_leak = sums.aa * top;
    first = s * sums.aa + signal_share, both = s * (own_leak + excess) + signal_share;
    const Number numerator = (s * (own_leak * signal[1] + signal[2]) + signal[0]) * own +
                             s * (sums.au_re * top + last.au.re) * all<V>(2);
    const Number shared = (sums.au_re * sums.au_re + sums.au_im * sums.au_im) * top +
                          (sums.au_re * last.au.re + sums.au_im * last.au.im) * all<V>(2);
    const Number fraction =
        numerator * (own * disturbance_share) + s * (s * shared - first * last.uu);
    // Both shrink with a small target, and a square would vanish.
    const V per_share = 1 / signal_share;
    both = both * per_share;
    return s * (s * sums.uu - fraction * per_share * reciprocal(both) + -base);
  }
};

}  // namespace offsetjax
