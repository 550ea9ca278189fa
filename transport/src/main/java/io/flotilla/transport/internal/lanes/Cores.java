package io.flotilla.transport.internal.lanes;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/**
 * The cores that a worker may use.
 *
 * @param count how many, within its affinity and its cgroup's quota
 * @param affinity equal for the workers of a host that run on the same cores
 */
public record Cores(int count, int affinity) {
  static Cores ofThisProcess() {
    return new Cores(Runtime.getRuntime().availableProcessors(), allowedCores().hashCode());
  }

  /** Returns this worker's share, given the cores of every worker on its host. */
  int shareAmong(List<Cores> host) {
    long rivals = host.stream().filter(other -> other.affinity == affinity).count();
    return count / (int) Math.max(1, rivals);
  }

  private static String allowedCores() {
    try {
      return Files.readAllLines(Path.of("/proc/self/status")).stream()
          .filter(line -> line.startsWith("Cpus_allowed_list"))
          .findFirst()
          .orElse("");
    } catch (IOException notLinux) {
      return "";
    }
  }
}
