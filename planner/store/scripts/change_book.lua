-- Changes contracts, all or none. Returns 'done', 'raced' or 'full'.
-- KEYS: meta, book, goals, delivered. ARGV: the new book version, the most contracts, the changes.
-- A change is {id, the SHA-1 of the record that the writer saw, the new record, goal, delivered at
-- least}; '' stands for no record.
local meta, book, goals, delivered = unpack(KEYS)
local changes = cjson.decode(ARGV[3])

local size = redis.call('HLEN', book)
for _, change in ipairs(changes) do
  local id, saw, record = unpack(change)
  local stored = redis.call('HGET', book, id)
  if (stored and redis.sha1hex(stored) or '') ~= saw then return 'raced' end
  if saw == '' then size = size + 1 end
  if record == '' then size = size - 1 end
end
if size > tonumber(ARGV[2]) then return 'full' end

for _, change in ipairs(changes) do
  local id, _, record, goal, carried = unpack(change)
  if record == '' then
    for _, key in ipairs({book, goals, delivered}) do redis.call('HDEL', key, id) end
  else
    redis.call('HSET', book, id, record)
    redis.call('HSET', goals, id, goal)
    if carried > tonumber(redis.call('HGET', delivered, id) or 0) then
      redis.call('HSET', delivered, id, carried)
    end
  end
end
redis.call('HSET', meta, 'book_version', ARGV[1])
return 'done'
