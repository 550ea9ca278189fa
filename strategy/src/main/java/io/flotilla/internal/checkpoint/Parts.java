package io.flotilla.internal.checkpoint;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Maps;
import io.flotilla.internal.storage.Locations;
import io.flotilla.internal.storage.Storage;
import io.flotilla.transport.internal.group.Scratch;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.IntPredicate;
import org.jspecify.annotations.Nullable;

/**
 * The parts of one checkpoint, where TensorFlow can read them. From another file system than the
 * local one, each is downloaded when it is first asked for.
 */
final class Parts implements Closeable {
  private final Checkpoint checkpoint;
  private final @Nullable Scratch scratch;
  private final Path local;
  private final Set<Integer> downloaded = new HashSet<>();

  Parts(Checkpoint checkpoint) throws IOException {
    this.checkpoint = checkpoint;
    scratch = Locations.isLocal(checkpoint.directory()) ? null : new Scratch();
    local = scratch == null ? checkpoint.directory() : scratch.resolve("parts");
  }

  Checkpoint checkpoint() {
    return checkpoint;
  }

  /** Returns the local prefix of a rank's part. */
  Path prefix(int rank) throws IOException {
    if (scratch != null && checkpoint.receipts().containsKey(rank) && downloaded.add(rank)) {
      Storage.copyTree(checkpoint.directory(), local, receiptOf(rank).files()::containsKey);
    }
    return Checkpoint.prefix(local, rank);
  }

  /** Returns the local prefixes of all. */
  List<Path> prefixes() throws IOException {
    List<Path> all = new ArrayList<>();
    for (int rank : checkpoint.receipts().keySet()) {
      all.add(prefix(rank));
    }
    return all;
  }

  /**
   * Returns what is wrong with the parts of the picked ranks, reading all their bytes.
   *
   * @throws IOException if a download fails, which is no reason to go back to an older checkpoint
   */
  Optional<String> damage(IntPredicate picked) throws IOException {
    for (int rank : Maps.filterKeys(checkpoint.receipts(), picked::test).keySet()) {
      Path prefix = prefix(rank);
      try {
        receiptOf(rank).verify(prefix);
      } catch (IOException e) {
        return Optional.of(inUsersTerms(String.valueOf(e.getMessage())));
      }
    }
    return Optional.empty();
  }

  /** Makes a message name the checkpoint, and not its copy. */
  String inUsersTerms(String message) {
    return message.replace(
        local.resolve("rank-").toString(), checkpoint.directory().resolve("rank-").toString());
  }

  @Override
  public void close() {
    if (scratch != null) {
      scratch.close();
    }
  }

  private Receipt receiptOf(int rank) {
    return requireNonNull(checkpoint.receipts().get(rank));
  }
}
