package io.flotilla.internal.values;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.Maps;
import io.flotilla.internal.peers.Peers;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.ValueType;
import java.nio.ByteBuffer;
import java.util.Base64;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.NavigableMap;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.function.BiConsumer;
import java.util.function.IntPredicate;

/**
 * Collectives of the user's own values. Each is a barrier in which every worker gets the values of
 * all, in the order of their ranks, and combines them itself. So sums are exact where they can be.
 */
public final class Collectives {

  /** A value of up to this many bytes travels with the name of the call, and needs no data link. */
  private static final int SMALL = 512;

  /** The length of a worker's value, and the value in Base64 if it is small. */
  private record Offer(int length, String inline) {}

  private final Peers peers;
  private final int rank;
  private final int size;

  /** Shares values among so many ranks. */
  public Collectives(Peers peers, int rank, int size) {
    this.peers = peers;
    this.rank = rank;
    this.size = size;
  }

  /** Combines all workers' values. */
  public Value reduce(Reduction reduction, Value own) {
    Reduction.Total total = reduction.new Total(own);
    share(
        reduction.name().toLowerCase(Locale.ROOT),
        own,
        any -> true,
        total::clear,
        (from, bytes) -> total.add(bytes));
    return total.result();
  }

  /** Returns the value of one rank. */
  public Value broadcast(Value own, int root) {
    checkArgument(
        root >= 0 && root < size, "the root is %s, but must be from 0 to %s", root, size - 1);
    Value value = collect("broadcast-from-" + root, own, from -> from == root).get(root);
    checkState(value != null, "Rank %s cannot broadcast, because it is not in the group", root);
    return requireNonNull(value);
  }

  /** Returns every worker's value, by rank. Their lengths may differ. */
  public NavigableMap<Integer, Value> allGather(Value own) {
    return collect("allGather", own.ofAnyLength(), any -> true);
  }

  /** Returns every worker's message, by rank, in a call of the library's own. */
  public <M extends Record> SortedMap<Integer, M> allGather(String call, M own, Class<M> type) {
    SortedMap<Integer, M> all = new TreeMap<>(Map.of(rank, own));
    boolean unused =
        peers.tryBarrier(
            call,
            own,
            type,
            (attempt, messages) -> {
              all.clear();
              all.putAll(messages);
            });
    return all;
  }

  /** Waits for all workers. */
  public void barrier() {
    share("barrier", Value.of(""), none -> false, () -> {}, (from, bytes) -> {});
  }

  private NavigableMap<Integer, Value> collect(String call, Value own, IntPredicate senders) {
    NavigableMap<Integer, Value> all = new TreeMap<>();
    share(call, own, senders, all::clear, (from, bytes) -> all.put(from, own.with(bytes)));
    return all;
  }

  /** An attempt that a death cuts short is followed by a reset, and by another. */
  private void share(
      String call,
      Value own,
      IntPredicate senders,
      Runnable reset,
      BiConsumer<Integer, ByteBuffer> take) {
    int length = own.bytes().capacity();
    String inline =
        senders.test(rank) && length <= SMALL
            ? Base64.getEncoder().encodeToString(own.array())
            : "";
    String typedCall = call + "(" + own.description() + ")";
    BiConsumer<Attempt, SortedMap<Integer, Offer>> takeAll =
        (attempt, offers) -> {
          reset.run();
          Maps.filterKeys(offers, senders::test)
              .forEach((from, offer) ->
                  take.accept(from, receive(attempt, from, offer.length, offer.inline, own)));
        };
    if (!peers.tryBarrier(typedCall, new Offer(length, inline), Offer.class, takeAll)) {
      // This worker's own value is all that there is. It also stands in for that of a root.
      for (int from = 0; from < size; from++) {
        if (senders.test(from) && (from == rank || !senders.test(rank))) {
          take.accept(from, own.with(ByteBuffer.wrap(own.array())).bytes());
        }
      }
    }
  }

  private ByteBuffer receive(Attempt attempt, int from, int length, String inline, Value own) {
    ByteBuffer bytes = Value.allocate(length);
    if (length <= SMALL) {
      return bytes.put(0, Base64.getDecoder().decode(inline));
    }
    ByteBuffer input = from == rank ? own.bytes() : Value.allocate(length);
    attempt.broadcast(new Payload().add("value", ValueType.BYTES, input, bytes), List.of(from));
    return bytes;
  }
}
