// ends: x=0.208929844 y=0.977930632
model Circle "Projected states, for more than a full turn"
  Real x(start = 0.8), y(start = 0.6, fixed = true), push;
equation
  der(x) = -7*y + push*x;
  der(y) = 7*x + push*y;
  x^2 + y^2 = 1;
end Circle;
