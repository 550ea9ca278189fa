package io.flotilla.internal.loop;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.hash.Hashing;
import io.flotilla.internal.data.Standing;
import java.util.Map;
import java.util.OptionalDouble;

/**
 * The figure by which one model is better than another.
 *
 * @param sign is 1 if less is better, and -1 if more is
 */
public record Monitor(String figure, int sign) {
  /** Returns a model's figure with the sign by which less is better, if it has a finite one. */
  public OptionalDouble lossOf(Map<String, Double> figures) {
    Double value = figures.get(figure);
    return value == null || !Double.isFinite(value)
        ? OptionalDouble.empty()
        : OptionalDouble.of(sign * value);
  }

  /** Returns the standing after a model with these figures, at the end of so many epochs. */
  public Standing after(Standing before, int epochs, Map<String, Double> figures) {
    OptionalDouble loss = lossOf(figures);
    return loss.isPresent() && (!hasSeenAny(before) || loss.getAsDouble() < before.best())
        ? new Standing(epochs, epochs, loss.getAsDouble(), id())
        : before.reviewedAfter(epochs);
  }

  /** Returns how many epochs have been found no better than the best before them. */
  public int epochsWithoutGain(Standing standing) {
    return hasSeenAny(standing) ? standing.reviewed() - standing.bestEpoch() : 0;
  }

  /** Returns whether a standing's best model was picked by another figure. */
  public boolean contradicts(Standing standing) {
    return standing.monitor() != 0 && !hasSeenAny(standing);
  }

  private boolean hasSeenAny(Standing standing) {
    return standing.monitor() == id();
  }

  private long id() {
    return Hashing.murmur3_128().hashString(sign + figure, UTF_8).asLong();
  }
}
