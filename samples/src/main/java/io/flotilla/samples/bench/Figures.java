package io.flotilla.samples.bench;

import com.google.common.math.Quantiles;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Collection;

/** What the benchmarks measure with. */
final class Figures {
  private Figures() {}

  static double median(Collection<Double> values) {
    return Quantiles.median().compute(values);
  }

  static double millisOf(Runnable action) {
    long start = System.nanoTime();
    action.run();
    return (System.nanoTime() - start) / 1e6;
  }

  /** Reads a figure such as VmRSS or VmHWM of this process, in MB. It is NaN off Linux. */
  static double memoryMb(String name) {
    try {
      return Files.readAllLines(Path.of("/proc/self/status")).stream()
          .filter(line -> line.startsWith(name + ":"))
          .mapToDouble(line -> Long.parseLong(line.replaceAll("\\D", "")) * 1024 / 1e6)
          .findFirst()
          .orElse(Double.NaN);
    } catch (IOException e) {
      return Double.NaN;
    }
  }
}
