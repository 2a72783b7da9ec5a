// ends: charge=0.629595897
model Bridge "Four ideal diodes give the absolute value"
  Real u = sin(20*time), p, n, s[4], v[4], i[4], charge(start = 0, fixed = true);
  Boolean off[4](each start = true);
equation
  for k in 1:4 loop
    off[k] = s[k] < 0;
    v[k] = s[k]*(if off[k] then 1 else 1e-7);
    i[k] = s[k]*(if off[k] then 1e-7 else 1);
  end for;
  v = {u - p, -p, n - u, n};
  i[1] + i[2] = p - n;
  i[3] + i[4] = p - n;
  der(charge) = p - n;
end Bridge;
