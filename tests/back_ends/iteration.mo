// ends: a=3 b=2 c=7 n=5
model Iteration "An event iterates until nothing changes"
  Integer a(start = 0, fixed = true), b(start = 0, fixed = true), c(start = 0, fixed = true), n(start = 0, fixed = true);
  discrete Real next(start = 0.1, fixed = true);
equation
  when time > 0.5 then
    a = b + 1;
    b = 2;
  elsewhen time > 0.25 then
    a = 7;
    b = pre(b);
  end when;
  c = if pre(c) < a then pre(c) + 1 else pre(c);
algorithm
  when time^2 > next then
    next := next + 0.2;
    n := n + 1;
  end when;
end Iteration;
