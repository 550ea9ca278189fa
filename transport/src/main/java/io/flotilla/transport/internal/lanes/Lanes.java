package io.flotilla.transport.internal.lanes;

import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.TransportProvider.Context;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.net.LinkDescriber;
import io.flotilla.transport.internal.net.LocalPaths;
import io.flotilla.transport.internal.util.Logs;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.agrona.CloseHelper;
import org.slf4j.Logger;

/**
 * A worker's lanes. As a transport it is the first of them, and a link to a peer with one lane, or
 * through shared memory, is that transport's own with nothing added.
 */
public final class Lanes implements Transport, LinkDescriber, LocalPaths {
  private static final Logger log = Logs.of(Lanes.class);

  /** Opens the ends of a striped link's lanes, each with an id and a key of its own. */
  public interface Opener {
    /** Opens a sending end on a lane, whose transport has the given address at the peer. */
    Outbox openOutbox(int lane, Transport transport, String peerAddress) throws IOException;

    /** Opens a receiving end. */
    Inbox openInbox(int lane, Transport transport, String peerAddress) throws IOException;
  }

  private final List<Transport> lanes;
  private final Transport first;
  private final LaneAddress own;
  private final LaneDrivers drivers;

  /** What to say of the lanes of the newest link to each peer. */
  private final Map<String, Supplier<String>> descriptions = new ConcurrentHashMap<>();

  private Lanes(List<Transport> lanes, Cores cores, boolean chosen) {
    this.lanes = lanes;
    first = lanes.get(0);
    own = new LaneAddress(cores, chosen, lanes.stream().map(Transport::address).toList());
    drivers = new LaneDrivers(lanes);
  }

  /** Opens the lanes of one of so many workers. */
  public static Lanes open(LaneProvider provider, Context context, int workers) throws IOException {
    OptionalInt chosen = LaneCount.chosen(context.options());
    int count =
        chosen.isPresent() ? chosen.getAsInt() : LaneCount.byDefault(provider, context, workers);
    List<Transport> lanes = new ArrayList<>(List.of(provider.open(context)));
    try {
      while (lanes.size() < count) {
        lanes.add(provider.openLane(context));
      }
    } catch (IOException e) {
      if (chosen.isPresent()) {
        CloseHelper.quietCloseAll(lanes);
        throw new IOException(
            "only %d of %d lanes can be opened: %s".formatted(lanes.size(), count, e.getMessage()),
            e);
      }
      log.debug("Only {} of {} lanes can be opened", lanes.size(), count, e);
    } catch (RuntimeException e) {
      CloseHelper.quietCloseAll(lanes);
      throw e;
    }
    return new Lanes(List.copyOf(lanes), provider.cores(), chosen.isPresent());
  }

  /** Returns whether the links with a peer are striped. The peer gives the same answer. */
  public boolean stripesWith(Member peer) {
    LaneAddress far = LaneAddress.parse(peer.dataAddress());
    return Math.min(lanes.size(), far.lanes().size()) > 1 && !sharesMemoryWith(far);
  }

  /**
   * Makes a striped link out of its first lane.
   *
   * @param members the group as it is now, for the workers that share cores
   */
  public Outbox stripe(Outbox lane, Opener opener, Member self, Member peer, List<Member> members) {
    int most = prepare(self, peer, members);
    String address = peer.dataAddress();
    LaneAddress far = LaneAddress.parse(address);
    StripedOutbox outbox =
        new StripedOutbox(
            lane,
            new Ends(opener, far),
            Math.min(lanes.size(), far.lanes().size()),
            () -> descriptions.remove(address));
    descriptions.put(address, () -> describe(most, outbox.width()));
    return outbox;
  }

  /** Does the same for the receiving end. */
  public StripedInbox stripe(
      Inbox lane, Opener opener, Member self, Member peer, List<Member> members) {
    return new StripedInbox(
        lane,
        new Ends(opener, LaneAddress.parse(peer.dataAddress())),
        new WidthControl(prepare(self, peer, members)));
  }

  /** Wakes the lanes' threads, which run until every round that has begun has ended. */
  public void beginRound() {
    drivers.beginRound();
  }

  /** Follows each {@link #beginRound}. */
  public void endRound() {
    drivers.endRound();
  }

  @Override
  public String address() {
    return own.text();
  }

  @Override
  public Outbox openOutbox(long linkId, String peerAddress) throws IOException {
    Outbox outbox = first.openOutbox(linkId, firstAt(peerAddress));
    if (!sharesMemoryWith(LaneAddress.parse(peerAddress))) {
      descriptions.putIfAbsent(peerAddress, () -> "1 lane");
    }
    return outbox;
  }

  @Override
  public Inbox openInbox(long linkId, String peerAddress) throws IOException {
    return first.openInbox(linkId, firstAt(peerAddress));
  }

  @Override
  public boolean work() {
    return drivers.work();
  }

  @Override
  public long retransmits() {
    return lanes.stream().mapToLong(Transport::retransmits).sum();
  }

  @Override
  public Optional<String> describeLinkTo(String peerAddress) {
    Optional<String> way =
        first instanceof LinkDescriber links
            ? links.describeLinkTo(LaneAddress.parse(peerAddress).first())
            : Optional.empty();
    Optional<String> count = Optional.ofNullable(descriptions.get(peerAddress)).map(Supplier::get);
    return Optional.of(
            Stream.concat(way.stream(), count.stream()).collect(Collectors.joining("; ")))
        .filter(text -> !text.isEmpty());
  }

  @Override
  public Optional<String> udpPortOf(String address) {
    return first instanceof LinkDescriber links
        ? links.udpPortOf(LaneAddress.parse(address).first())
        : Optional.empty();
  }

  @Override
  public boolean staysOnMachine(String peerAddress) {
    return first instanceof LocalPaths paths
        && paths.staysOnMachine(LaneAddress.parse(peerAddress).first());
  }

  @Override
  public void close() {
    drivers.close();
    CloseHelper.closeAll(lanes);
  }

  /** Returns a peer's address on the first lane, to which a link is about to be opened. */
  private String firstAt(String peerAddress) {
    LaneAddress far = LaneAddress.parse(peerAddress);
    if (far.lanes().size() == 1 && !sharesMemoryWith(far)) {
      drivers.onPlainLink();
    }
    return far.first();
  }

  private boolean sharesMemoryWith(LaneAddress peer) {
    return first instanceof LocalPaths paths && paths.sharesMemoryWith(peer.first());
  }

  /** Sees that the first lane is driven, and returns the most lanes to use with a peer. */
  private int prepare(Member self, Member peer, List<Member> members) {
    int share = coresOf(self, members);
    int usable = own.usable(share);
    drivers.onStripedLink(usable == 1 ? 0 : LaneCount.threads(usable, share));
    return Math.min(usable, LaneAddress.parse(peer.dataAddress()).usable(coresOf(peer, members)));
  }

  private static int coresOf(Member worker, List<Member> members) {
    return LaneAddress.parse(worker.dataAddress())
        .cores()
        .shareAmong(
            members.stream()
                .filter(worker::sharesHostWith)
                .map(member -> LaneAddress.parse(member.dataAddress()).cores())
                .toList());
  }

  private String describe(int most, int width) {
    int threads = drivers.threadCount();
    return most == 1
        ? "1 lane"
        : "%d lanes on %s, %d in use now"
            .formatted(most, threads == 0 ? "the round's thread" : threads + " threads", width);
  }

  private final class Ends implements LaneEnds {
    private final Opener opener;
    private final LaneAddress peer;

    Ends(Opener opener, LaneAddress peer) {
      this.opener = opener;
      this.peer = peer;
    }

    @Override
    public Outbox openOutbox(int lane) throws IOException {
      drivers.use(lane);
      return opener.openOutbox(lane, lanes.get(lane), peer.lanes().get(lane));
    }

    @Override
    public Inbox openInbox(int lane) throws IOException {
      drivers.use(lane);
      return opener.openInbox(lane, lanes.get(lane), peer.lanes().get(lane));
    }

    @Override
    public Outbox adopt(int lane, Outbox outbox) {
      return drivers.adopt(lane, outbox);
    }

    @Override
    public Inbox adopt(int lane, Inbox inbox) {
      return drivers.adopt(lane, inbox);
    }
  }
}
