-- Queues a replan, or joins the one that is queued. Returns its id.
-- KEYS: meta, the new job. ARGV: the new job's id, its record, its life in seconds.
if redis.call('HSETNX', KEYS[1], 'queued_job', ARGV[1]) == 1 then
  redis.call('SET', KEYS[2], ARGV[2], 'EX', ARGV[3])
end
return redis.call('HGET', KEYS[1], 'queued_job')
