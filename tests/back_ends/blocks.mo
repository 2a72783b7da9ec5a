// ends: y=2 a=0.5 b=-0.5 x=1.5
model Blocks "A nonlinear block, and a linear one whose matrix varies"
  Real x(start = 0, fixed = true), y(start = 1), a, b;
equation
  y^3 + y = (1 + time)^3 + 1 + time;
  (2 + time)*a + time*b = 1;
  time*a - (2 + time)*b = y;
  der(x) = y;
end Blocks;
