// Each function whose name begins with `case_` takes x and y, and tries one part of the language.
package Cases
  type Mode = enumeration(low, 'very high');
  record Point
    Real v[2];
    Integer n;
    String label;
  end Point;
  record Segment
    Point ends[2];
    Real weight;
  end Segment;
  constant Real table[2, 3] = [1, 2, 3; 4, 5, -6];
  constant Point origin = Point({0.5, 0.25}, 2, "origin");

  partial function Case
    input Real x, y;
    output Real z;
  end Case;

  function case_elementary
    extends Case;
  algorithm
    z := sin(x*y) + cos(x)/tan(y) + asin(x/3)*acos(y/3) + atan(x)*atan2(x, y) + sinh(x) - cosh(y)*tanh(x);
    z := z + exp(-x)*log(y) + log10(x + y)*sqrt(x) + abs(x - y)^3 + x^y + x^2.5 + 2^y - 1/x^2;
  end case_elementary;

  function case_steps
    extends Case;
  algorithm
    z := min(x, y)*max(x*x, y) + mod(7*x, y) + rem(-7*x, y) + div(9*x, y)*x + floor(x)*ceil(y) + sign(x)*integer(3*y);
  end case_steps;

  function case_matrices
    extends Case;
  protected
    Real a[2, 2] = [x, y; x*y, 2];
    Real v[3] = {x, y, x/y};
    Real w[3];
  algorithm
    w := cross(v, {1, x, 2}) + skew(v)*v .* v - 2*v/y .+ x;
    z := v*w + sum(a^3*transpose(a)) + sum(symmetric(a)*diagonal(v[1:2])) + sum(outerProduct(v, w)*identity(3));
    z := z + sum(cat(1, v, w[{3, 1}]) .* linspace(x, y, 5)) + scalar([x]*[y]) + sum(vector([v])) + sum(matrix(w));
  end case_matrices;

  function case_reductions
    extends Case;
  protected
    Real a[2, 3] = table*x .+ y;
  algorithm
    z := product(a) + min(a) + max(sin(a)) + sum(a[i, j]^i for i in 1:2, j in 1:3) + product(e + x for e in a[1, :]);
    z := z + sum({x, y}*i for i in 1:3)*{1, y} + max(a[2, j]*j for j in 1:size(a, 2)) + sum(fill(x, 2, 2) ./ a[:, 2:3]);
  end case_reductions;

  function case_loops
    extends Case;
  protected
    Real o[3];
    Real list[:];
  algorithm
    o[1] := x*x;
    o[2] := o[1]*y;
    z := 0;
    for e in {x, y, o[2]} loop
      z := z*e + 1;
    end for;
    for i in 5:-2:1 loop
      list := cat(1, list, {z/i});
      if i == 3 then
        break;
      end if;
    end for;
    while z < 40 loop
      z := z*sum(list) + table[2, integer(x) + 1];
    end while;
    if z > 0 then
      return;
    end if;
    z := -1;
  end case_loops;

  function shifted
    input Point p;
    input Real by;
    output Point q = p;
    output Integer count = p.n + 1;
    output Real length;
  algorithm
    q.v[2] := q.v[2]*by;
    q.n := count;
    length := sqrt(q.v*q.v);
  end shifted;

  function case_records
    extends Case;
  protected
    Segment s;
    Integer count;
    Real length;
  algorithm
    s := Segment({origin, Point({x, y}, 1, "end")}, x*y);
    (s.ends[1], count, length) := shifted(s.ends[2], s.weight);
    (, , z) := shifted(shifted(origin, x), y);
    z := z + length*count + s.ends[1].v[2]*s.ends[1].n + sum(s.ends.v) + origin.v[count];
  end case_records;

  function power
    input Real x;
    input Integer n;
    output Real y = if n == 0 then 1 else x*power(x, n - 1);
  end power;

  function case_calls
    extends Case;
  algorithm
    z := power(x + y, 4) + sum(power({x, y}, {2, 3})) + semiLinear(x - y, x, y) + noEvent(smooth(1, homotopy(x, y)));
  end case_calls;

  partial function Integrand
    input Real u;
    output Real v;
  end Integrand;

  function wave
    extends Integrand;
    input Real k;
  algorithm
    v := sin(k*u);
  end wave;

  function simpson
    input Integrand f;
    input Real a, b;
    output Real area = (b - a)/6*(f(a) + 4*f((a + b)/2) + f(b));
  end simpson;

  function case_closures
    extends Case;
  algorithm
    z := simpson(function wave(k = x*y), 0, y) + simpson(function wave(k = 2), x, 3);
  end case_closures;

  function case_discrete
    extends Case;
  protected
    Mode mode = if x > y then Mode.low else Mode.'very high';
    String text = String(2.5, significantDigits = 3) + "/" + String(7, minimumLength = 3, leftJustified = false);
  algorithm
    z := Integer(mode)*x + (if text == "2.5/  7" and not text < "2" then y else 0);
    assert(x > 0 or y > 0, "Both are negative: " + String(x));
  end case_discrete;

  function cube
    input Real x;
    input Real scale;
    output Real y = scale*x^3;
    annotation(derivative(zeroDerivative = scale) = cube_der);
  end cube;

  function cube_der
    input Real x, scale, der_x;
    output Real der_y = 3*scale*x^2*der_x;
  end cube_der;

  function case_annotations
    extends Case;
  algorithm
    z := cube(x, 2) + cube(x, y);
  end case_annotations;
end Cases;
