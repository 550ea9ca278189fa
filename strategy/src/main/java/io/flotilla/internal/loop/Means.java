package io.flotilla.internal.loop;

import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Maps;
import java.util.LinkedHashMap;
import java.util.Map;

/** Adds up the figures of batches, so that each example counts alike in their means. */
public final class Means {
  private final Map<String, Double> sums = new LinkedHashMap<>();
  private long examples;

  /**
   * What one worker has added up. A sum that is not finite is spelled out, which JSON cannot do.
   */
  public record Sums(long examples, Map<String, String> byName) {}

  /** Adds the figures of a batch of so many examples. */
  public void add(Map<String, Double> figures, int batchSize) {
    figures.forEach((name, value) -> sums.merge(name, value * batchSize, Double::sum));
    examples += batchSize;
  }

  /** Adds what another has added up. */
  public void add(Sums other) {
    other.byName.forEach((name, sum) -> sums.merge(name, Double.valueOf(sum), Double::sum));
    examples += other.examples;
  }

  /** Returns the sums, for other workers. */
  public Sums sums() {
    return new Sums(examples, new LinkedHashMap<>(Maps.transformValues(sums, Double::toHexString)));
  }

  /** Returns the mean of each figure. There are none if nothing has been added. */
  public Map<String, Double> get() {
    return ImmutableMap.copyOf(Maps.transformValues(sums, sum -> sum / examples));
  }

  /** Forgets all that has been added. */
  public void clear() {
    sums.clear();
    examples = 0;
  }
}
