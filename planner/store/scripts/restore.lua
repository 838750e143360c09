-- Puts what a worker remembers back into a store that lost it. Newer contracts stay.
-- KEYS: meta, book, goals, delivered, restored, the worker's sequence.
-- ARGV: the new book version, the sequence, seconds without grants, the time, the contracts,
-- the secret, which keeps render tokens valid.
-- A contract is {id, record, goal, the count that this worker last saw stored}.
local meta, book, goals, delivered, restored, sequence = unpack(KEYS)
for _, entry in ipairs(cjson.decode(ARGV[5])) do
  local id, record, goal, saw = unpack(entry)
  if redis.call('HSETNX', book, id, record) == 1 then redis.call('HSET', goals, id, goal) end
  -- The highest count that any worker saw is the latest; counts reported since then add to it.
  local base = tonumber(redis.call('HGET', restored, id) or 0)
  if saw > base then
    redis.call('HINCRBY', delivered, id, saw - base)
    redis.call('HSET', restored, id, saw)
  end
end
redis.call('SET', sequence, ARGV[2], 'NX', 'EX', 604800)
redis.call('HSET', meta, 'book_version', ARGV[1], 'restored_at', ARGV[4], 'secret', ARGV[6],
  'quiet_until', redis.call('TIME')[1] + ARGV[3])
