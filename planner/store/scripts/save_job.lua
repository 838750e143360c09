-- Writes a job's record, if the caller still holds the lock: a later holder may be running it.
-- KEYS: meta, lock, the job. ARGV: the lock's token, the job's id, its record, its life in
-- seconds, '1' if it is to be run again should its planner die, and the attempt if it has ended.
local meta, lock, job = unpack(KEYS)
if redis.call('GET', lock) ~= ARGV[1] then return end
redis.call('SET', job, ARGV[3], 'EX', ARGV[4])
if redis.call('HGET', meta, 'queued_job') == ARGV[2] then redis.call('HDEL', meta, 'queued_job') end
if ARGV[5] == '1' then
  redis.call('HSET', meta, 'running_job', ARGV[2])
else
  redis.call('HDEL', meta, 'running_job')
end
if ARGV[6] then redis.call('HSET', meta, 'attempt', ARGV[6]) end
