-- Starts an empty store. KEYS: meta. ARGV: format, epoch, secret.
if redis.call('HSETNX', KEYS[1], 'format', ARGV[1]) == 1 then
  redis.call('HSET', KEYS[1], 'epoch', ARGV[2], 'secret', ARGV[3], 'book_version', ARGV[2])
end
