package io.flotilla.samples.train;

import static java.util.stream.Collectors.joining;

import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * How a run went, as one worker saw it. It is written as summary.json.
 *
 * @param workers how many the job started with
 * @param departures says why each worker that is not in the final average is missing
 * @param validationLoss in nats a character, for text only
 * @param bytesSent all the state that it sent, in rounds, at the start and in synchronize
 * @param communicationShare as {@code WorkerTimes} defines it
 * @param seconds from the end of the first step to the end of the last, without testing and saving
 * @param samplesPerSecond of all workers together, over the last three quarters of the steps
 */
public record Summary(
    int workers,
    List<String> departures,
    long parameters,
    long steps,
    long rounds,
    double testAccuracy,
    @Nullable Double validationLoss,
    long bytesSent,
    double communicationShare,
    double seconds,
    double samplesPerSecond,
    String strategy,
    List<Point> curve) {

  /** The state of one worker's model on the way. */
  public record Point(long step, double epoch, double seconds, double loss, double testAccuracy) {}

  /** Returns the lines that end a run. */
  String describe() {
    int averaged = workers - departures.size();
    return departures.stream().map(why -> "Incomplete      " + why + "\n").collect(joining())
        + (validationLoss == null
            ? ""
            : "Validation loss %.4f nats a character\n".formatted(validationLoss))
        + """
        Test accuracy   %.4f (the average of %d %s after %d steps)
        Rounds          %d in %.1f s, by %s
        Bytes sent      %.1f MB a worker
        Communication   %.1f%% of the time, waiting included\
        """
            .formatted(
                testAccuracy,
                averaged,
                averaged == 1 ? "worker" : "workers",
                steps,
                rounds,
                seconds,
                strategy,
                bytesSent / 1e6,
                100 * communicationShare);
  }
}
