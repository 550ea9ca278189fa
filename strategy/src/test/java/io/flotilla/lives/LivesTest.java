package io.flotilla.lives;

import java.nio.file.Path;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * Every life of a job ends with the right values or fails by name, and never loses its last good
 * checkpoint. For more lives, set -Dlives=10000.
 */
class LivesTest {
  private static final int QUICK = 4;

  static LongStream few() {
    return LongStream.range(0, QUICK);
  }

  static LongStream many() {
    return LongStream.range(Long.getLong("lives.first", QUICK), Long.getLong("lives", 120));
  }

  @ParameterizedTest
  @MethodSource("few")
  void aLifeEndsRightOrFailsByName(long seed, @TempDir Path root) throws InterruptedException {
    Life life = new Life(seed, root);
    try {
      life.live();
    } catch (AssertionError e) {
      throw new AssertionError(
          "Seed %d, with %s directories: %s%n%s"
              .formatted(
                  seed,
                  life.separateDirectories ? "separate" : "shared",
                  e.getMessage(),
                  life.scripts),
          e);
    }
  }

  @ParameterizedTest
  @MethodSource("many")
  @Tag("slow")
  void andSoDoManyMore(long seed, @TempDir Path root) throws InterruptedException {
    aLifeEndsRightOrFailsByName(seed, root);
  }
}
