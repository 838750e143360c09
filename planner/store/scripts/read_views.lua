-- Which of these contracts the user may not see now. Records nothing.
-- KEYS: the user. ARGV: the time, then a list of {id, views, window}.
local now, capped = tonumber(ARGV[1]), {}
for _, cap in ipairs(cjson.decode(ARGV[2])) do
  local id, views, window = unpack(cap)
  local stored = redis.call('HGET', KEYS[1], id)
  local times = stored and cmsgpack.unpack(stored) or {}
  if #times > views and times[#times - views + 1] > now - window then capped[#capped + 1] = id end
end
return capped
