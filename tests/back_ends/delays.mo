// ends: x=1.16666667 y=1 z=1.5
model Delays "A delay that feeds back, one that passes a jump on, and one that varies"
  Real x(start = 0, fixed = true), y, z;
equation
  der(x) = 1 - delay(x, 1);
  y = delay(if time < 0.25 then 0 else 1, 0.5);
  z = delay(time, time/2, 2);
  annotation(experiment(StopTime = 3));
end Delays;
