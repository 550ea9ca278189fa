package io.flotilla.internal.checkpoint;

import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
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

  private static final Pattern NAME = Pattern.compile("step-\\d+-[0-9a-f]+");
  private static final Pattern RECEIPT = Pattern.compile("rank-(\\d{1,5})\\.json");

  /** Returns where a run keeps the checkpoint of a step. Two runs never share one. */
  public static Path directory(Path root, long step, String run) {
    return root.resolve(String.format(Locale.ROOT, "step-%09d-%s", step, run.substring(0, 8)));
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

  /** Returns the ranks whose parts make up the checkpoint. */
  public List<Integer> ranks() {
    // Use the largest list of ranks whose receipts all exist.
    return receipts.values().stream()
        .map(Receipt::ranks)
        .filter(receipts.keySet()::containsAll)
        .max(Comparator.comparingInt(List::size))
        .orElse(List.of());
  }

  /** Returns whether it has a part for every rank of a job of this size. */
  public boolean fits(int size) {
    return ranks().size() == size
        && receipts.values().stream().allMatch(receipt -> receipt.size() == size);
  }

  /** Returns what is wrong with the parts of the picked ranks, reading all their bytes. */
  public Optional<String> damage(IntPredicate picked) {
    try {
      for (int rank : ranks()) {
        if (picked.test(rank)) {
          requireNonNull(receipts.get(rank)).verify(directory);
        }
      }
      return Optional.ofNullable(fault);
    } catch (IOException e) {
      return Optional.of(String.valueOf(e.getMessage()));
    }
  }

  private long writtenMs() {
    return receipts.values().stream()
        .mapToLong(Receipt::writtenMs)
        .min()
        .orElse(directory.toFile().lastModified());
  }

  private static Checkpoint read(Path directory) throws IOException {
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
    Checkpoint whole = new Checkpoint(directory, receipts, null);
    return whole.ranks().isEmpty() ? new Checkpoint(directory, receipts, fault) : whole;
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
