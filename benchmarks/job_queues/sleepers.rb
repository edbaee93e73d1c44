# A Sidekiq job that sleeps and notes its times.
require "sidekiq"

class Sleeper
  include Sidekiq::Worker

  def perform(queue, enqueued, size)
    started = Time.now.to_f
    sleep size
    File.write(ENV["JOB_LOG"], "#{queue},#{enqueued},#{started},#{Time.now.to_f}\n", mode: "a")
  end
end
