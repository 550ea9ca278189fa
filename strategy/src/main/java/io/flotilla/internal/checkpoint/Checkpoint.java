package io.flotilla.internal.checkpoint;

import io.flotilla.internal.storage.Locations;
import io.flotilla.internal.storage.Storage;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.OptionalDouble;
import java.util.TreeMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * One checkpoint's directory, as found on disk.
 *
 * @param receipts those that could be read, by rank
 * @param fault why it cannot be used, or null if every part has its receipt
 * @param writtenMs is the least of its receipts' times, or with none, the time of its files
 */
public record Checkpoint(
    Path directory, Map<Integer, Receipt> receipts, @Nullable String fault, long writtenMs) {
  /** The fault of a checkpoint that a kill cut short. */
  public static final String UNFINISHED = "it is unfinished: not every worker has written its part";

  /** The file that marks a checkpoint as gone, where its directory cannot be renamed. */
  static final String TOMBSTONE = "deleted";

  private static final String DELETED = "it is being deleted";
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
      if (!read(directory).receipts.containsKey(rank)) {
        Storage.createDirectories(directory);
        return directory;
      }
    }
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
    return list(root, Map.of()).stream().filter(checkpoint -> !checkpoint.isDeleted()).toList();
  }

  /** Lists those that are being deleted too, and does not read again those that are known. */
  static List<Checkpoint> list(Path root, Map<String, Checkpoint> known) throws IOException {
    List<Checkpoint> found = new ArrayList<>();
    for (Map.Entry<String, Path> entry : Storage.list(root).entrySet()) {
      if (NAME.matcher(entry.getKey()).matches()) {
        Checkpoint checkpoint = known.get(entry.getKey());
        found.add(checkpoint == null ? read(entry.getValue()) : checkpoint);
      }
    }
    found.sort(
        Comparator.comparingLong(Checkpoint::writtenMs).thenComparing(Checkpoint::name).reversed());
    return found;
  }

  String name() {
    return Storage.nameOf(directory);
  }

  boolean isDeleted() {
    return DELETED.equals(fault);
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

  private OptionalDouble loss() {
    return receipts.values().stream()
        .map(Receipt::loss)
        .filter(Objects::nonNull)
        .mapToDouble(Double::doubleValue)
        .average();
  }

  /**
   * Reads the receipts in one directory, which another worker may be writing or deleting.
   *
   * @throws IOException if a remote store fails. To take that for damage could cost a good
   *     checkpoint its place.
   */
  public static Checkpoint read(Path directory) throws IOException {
    Map<String, Path> files = Storage.list(directory);
    if (files.containsKey(TOMBSTONE)) {
      return new Checkpoint(directory, Map.of(), DELETED, 0);
    }
    boolean local = Locations.isLocal(directory);
    Map<Integer, Receipt> receipts = new TreeMap<>();
    String fault = UNFINISHED;
    for (Map.Entry<String, Path> file : files.entrySet()) {
      Matcher name = RECEIPT.matcher(file.getKey());
      try {
        if (name.matches()) {
          receipts.put(Integer.valueOf(name.group(1)), Receipt.read(file.getValue()));
        }
      } catch (Receipt.MalformedException e) {
        // Only a local receipt is sure to appear all at once.
        fault = e.isCutShort() && !local ? fault : e.getMessage();
      } catch (IOException e) {
        if (!Storage.list(directory).containsKey(file.getKey())) {
          return new Checkpoint(directory, Map.of(), UNFINISHED, 0);
        } else if (!local) {
          throw e;
        }
        fault = e.getMessage();
      }
    }
    // Workers may differ on who was in the group. It is enough that one list of ranks is complete.
    boolean whole =
        receipts.values().stream().anyMatch(r -> receipts.keySet().containsAll(r.ranks()));
    long writtenMs =
        receipts.values().stream()
            .mapToLong(Receipt::writtenMs)
            .min()
            .orElseGet(() -> modifiedMs(local ? List.of(directory) : files.values()));
    return new Checkpoint(directory, receipts, whole ? null : fault, writtenMs);
  }

  /** The time of a checkpoint with no receipt only orders warnings and leftovers. Any will do. */
  private static long modifiedMs(Collection<Path> files) {
    try {
      return files.isEmpty() ? 0 : Storage.modifiedMs(files.iterator().next());
    } catch (IOException gone) {
      return 0;
    }
  }
}
