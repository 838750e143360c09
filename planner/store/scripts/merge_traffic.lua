-- Swaps several writers' observations for one. KEYS: the period.
-- ARGV: the new writer, its observation, then the writers that it replaces.
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
for at = 3, #ARGV do
  if ARGV[at] ~= ARGV[1] then redis.call('HDEL', KEYS[1], ARGV[at]) end
end
