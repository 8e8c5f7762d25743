-- Makes the pause KEYS[1] last ARGV[1] milliseconds, unless it already lasts longer.

if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[1]) then
  redis.call('SET', KEYS[1], '', 'PX', ARGV[1])
end
