package io.flotilla.internal.checkpoint;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.OptionalDouble;
import java.util.TreeMap;
import java.util.function.IntPredicate;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * One checkpoint's directory, as found on disk.
 *
 * @param receipts those that could be read, by rank
 * @param fault why it cannot be used, or null if every part has its receipt
 */
public record Checkpoint(Path directory, Map<Integer, Receipt> receipts, @Nullable String fault) {
  /** The fault of a checkpoint that a kill cut short. */
  public static final String UNFINISHED = "it is unfinished: not every worker has written its part";

  private static final int RUN_DIGITS = 8;
  private static final Pattern NAME = Pattern.compile("step-\\d+-[0-9a-f]+");
  private static final Pattern RECEIPT = Pattern.compile("rank-(\\d{1,5})\\.json");

  /**
   * Makes the directory in which a rank saves a step. Two runs never share one, and nor do two
   * saves of one step.
   *
   * @param barriers how often the workers have synchronized, which changes the state of a step
   */
  public static Path create(Path root, long step, String run, long barriers, int rank)
      throws IOException {
    String name = String.format(Locale.ROOT, "step-%09d-%s", step, run.substring(0, RUN_DIGITS));
    for (int again = 0; ; again++) {
      String suffix = barriers + again == 0 ? "" : "%04x%x".formatted(barriers, again);
      Path directory = root.resolve(name + suffix);
      if (!Files.exists(Receipt.fileOf(prefix(directory, rank)))) {
        return Files.createDirectories(directory);
      }
    }
  }

  /**
   * Returns a time for a new receipt that sorts it after all others, even if the clock is behind.
   */
  public static long nextTimeMs(Path root) throws IOException {
    return list(root).stream()
        .filter(checkpoint -> !checkpoint.receipts.isEmpty())
        .mapToLong(checkpoint -> checkpoint.writtenMs() + 1)
        .reduce(System.currentTimeMillis(), Math::max);
  }

  /** Returns a time that also keeps a new receipt behind those of its run that have later steps. */
  public static long timeMsInRun(Path root, String run, long step) throws IOException {
    return list(root).stream()
        .filter(c -> c.isOfRun(run) && c.receipts.values().stream().anyMatch(r -> r.step() > step))
        .mapToLong(checkpoint -> checkpoint.writtenMs() - 1)
        .reduce(nextTimeMs(root), Math::min);
  }

  /** Returns those that were saved with a loss, the least first. Ties keep their order. */
  public static List<Checkpoint> bestFirst(List<Checkpoint> checkpoints) {
    return checkpoints.stream()
        .filter(checkpoint -> checkpoint.loss().isPresent())
        .sorted(Comparator.comparingDouble(checkpoint -> checkpoint.loss().orElseThrow()))
        .toList();
  }

  /** Returns the prefix of a rank's files, as {@code Session.restore} takes it. */
  public static Path prefix(Path directory, int rank) {
    return directory.resolve("rank-" + rank);
  }

  /** Lists the checkpoints under a directory, the last written first. */
  public static List<Checkpoint> list(Path root) throws IOException {
    List<Checkpoint> found = new ArrayList<>();
    for (Path directory : children(root)) {
      if (NAME.matcher(directory.getFileName().toString()).matches()) {
        found.add(read(directory));
      }
    }
    found.sort(
        Comparator.comparingLong(Checkpoint::writtenMs)
            .thenComparing(Checkpoint::directory)
            .reversed());
    return found;
  }

  String name() {
    return directory.getFileName().toString();
  }

  boolean isOfRun(String run) {
    return name().startsWith(run.substring(0, RUN_DIGITS), name().lastIndexOf('-') + 1);
  }

  /**
   * Returns whether no more parts are expected, be they here or in the other workers' directories.
   */
  boolean isComplete() {
    return fault == null || receipts.values().stream().anyMatch(Receipt::elsewhere);
  }

  /** Returns whether every rank of the job that saved it has a part, here or elsewhere. */
  boolean hasEveryRank() {
    return receipts.values().stream()
        .anyMatch(r -> fits(r.size()) || (r.elsewhere() && r.ranks().size() == r.size()));
  }

  /** Returns whether it has a part for every rank of a job of this size. */
  boolean fits(int size) {
    return receipts.size() == size
        && receipts.values().stream().allMatch(receipt -> receipt.size() == size);
  }

  boolean hasPartFor(int rank, int size) {
    Receipt receipt = receipts.get(rank);
    return receipt != null && receipt.size() == size;
  }

  /** Returns what is wrong with the parts of the picked ranks, reading all their bytes. */
  Optional<String> damage(IntPredicate picked) {
    try {
      for (Map.Entry<Integer, Receipt> part : receipts.entrySet()) {
        if (picked.test(part.getKey())) {
          part.getValue().verify(directory);
        }
      }
      return Optional.empty();
    } catch (IOException e) {
      return Optional.of(String.valueOf(e.getMessage()));
    }
  }

  private OptionalDouble loss() {
    return receipts.values().stream()
        .map(Receipt::loss)
        .filter(Objects::nonNull)
        .mapToDouble(Double::doubleValue)
        .average();
  }

  private long writtenMs() {
    return receipts.values().stream()
        .mapToLong(Receipt::writtenMs)
        .min()
        .orElse(directory.toFile().lastModified());
  }

  /** Reads the receipts in one directory. */
  public static Checkpoint read(Path directory) throws IOException {
    Map<Integer, Receipt> receipts = new TreeMap<>();
    String fault = UNFINISHED;
    for (Path file : children(directory)) {
      Matcher name = RECEIPT.matcher(file.getFileName().toString());
      try {
        if (name.matches()) {
          receipts.put(Integer.valueOf(name.group(1)), Receipt.read(file));
        }
      } catch (IOException e) {
        fault = e.getMessage();
      }
    }
    // Workers may differ on who was in the group. It is enough that one list of ranks is complete.
    boolean whole =
        receipts.values().stream().anyMatch(r -> receipts.keySet().containsAll(r.ranks()));
    return new Checkpoint(directory, receipts, whole ? null : fault);
  }

  /** Another worker may be deleting the directory. */
  private static List<Path> children(Path directory) throws IOException {
    try (Stream<Path> children = Files.list(directory)) {
      return children.sorted().toList();
    } catch (NoSuchFileException gone) {
      return List.of();
    }
  }
}
