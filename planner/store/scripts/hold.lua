-- Extends the lock, or with 0 milliseconds frees it, if the token still holds it.
-- KEYS: lock. ARGV: the token, milliseconds.
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('PEXPIRE', KEYS[1], ARGV[2])
