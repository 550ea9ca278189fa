package io.flotilla.transport.internal.aeron;

import com.google.common.net.HostAndPort;
import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.net.LinkDescriber;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.offload.UdpOffload;
import io.flotilla.transport.internal.util.Threads;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.SocketAddress;
import java.net.StandardProtocolFamily;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.DatagramChannel;
import java.nio.channels.SelectionKey;
import java.nio.channels.Selector;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.atomic.AtomicLong;
import org.agrona.CloseHelper;
import org.agrona.concurrent.UnsafeBuffer;

/**
 * An Aeron transport behind a loopback port that loses, reorders and duplicates datagrams both
 * ways, from a seed. Like a network card it joins whichever datagrams come together, so a read at
 * the far end may hold frames with gaps between them, out of order, or twice.
 */
final class FaultyPort implements Transport, LinkDescriber {
  static final int DATAGRAM = 1408;

  /** The shares of the datagrams that each fault hits. */
  record Faults(double loss, double reordering, double duplication) {}

  /** These count the datagrams that carry data. */
  final AtomicLong lost = new AtomicLong();

  final AtomicLong reordered = new AtomicLong();
  final AtomicLong duplicated = new AtomicLong();

  /** The length of the longest datagram that has come. */
  final AtomicLong longest = new AtomicLong();

  /** Longer datagrams vanish. */
  volatile int mtu = Integer.MAX_VALUE;

  /** The share of the datagrams in which a bit is flipped. */
  volatile double damage;

  /** What to do, once, to the flows that there are. */
  volatile Upset upset = Upset.NONE;

  final AeronTransport real;

  /** What a middlebox may do to its flows. */
  enum Upset {
    NONE,
    /** Each goes on from another source port. */
    REBIND,
    /** Each is dropped for good, though new ones pass. */
    BLOCK
  }

  /** Where datagrams go, and those that wait to go there. */
  private record Way(
      DatagramChannel socket, SocketAddress to, List<byte[]> due, List<byte[]> late) {
    Way(DatagramChannel socket, SocketAddress to) {
      this(socket, to, new ArrayList<>(), new ArrayList<>());
    }
  }

  private final Faults faults;
  private final Random random;
  private final Selector selector = Selector.open();
  private final DatagramChannel front = socket();
  private final Map<SocketAddress, Way> inward = new HashMap<>();
  private final Set<SocketAddress> blocked = new HashSet<>();
  private final List<Way> ways = new ArrayList<>();
  private final Map<DatagramChannel, Boolean> joining = new HashMap<>();
  private final InetSocketAddress behind;
  private final String address;
  private final Thread thread;
  private volatile boolean closed;

  FaultyPort(TransportProvider.Context context, Faults faults, long seed) throws IOException {
    this.faults = faults;
    random = new Random(seed);
    real = new AeronTransport(context, false, true);
    HostAndPort endpoint = PeerAddress.parse(real.address()).endpoint();
    behind = Sockets.resolve(endpoint, null);
    address =
        Sockets.advertised(context, front) + real.address().substring(endpoint.toString().length());
    front.register(selector, SelectionKey.OP_READ);
    thread = Threads.start("faulty-port", this::run);
  }

  @Override
  public String address() {
    return address;
  }

  @Override
  public Outbox openOutbox(long linkId, String peerAddress) throws IOException {
    return real.openOutbox(linkId, peerAddress);
  }

  @Override
  public Inbox openInbox(long linkId, String peerAddress) throws IOException {
    return real.openInbox(linkId, peerAddress);
  }

  @Override
  public Optional<String> describeLinkTo(String peerAddress) {
    return real.describeLinkTo(peerAddress);
  }

  @Override
  public boolean work() {
    return real.work();
  }

  @Override
  public long retransmits() {
    return real.retransmits();
  }

  @Override
  public void close() {
    closed = true;
    Threads.join(thread);
    real.close();
    CloseHelper.quietCloseAll(selector, front);
    ways.forEach(way -> CloseHelper.quietClose(way.socket));
  }

  private void run() {
    ByteBuffer buffer = ByteBuffer.allocate(1 << 16);
    try {
      while (!closed) {
        selector.select(1);
        applyUpset();
        for (Way way : ways) {
          way.due.addAll(way.late);
          way.late.clear();
        }
        for (SelectionKey key : selector.selectedKeys()) {
          DatagramChannel socket = (DatagramChannel) key.channel();
          for (int i = 0; i < 40 && socket.isOpen(); i++) {
            SocketAddress source = socket.receive(buffer.clear());
            if (source == null) {
              break;
            } else if (blocked.contains(source)) {
              continue;
            }
            byte[] datagram = new byte[buffer.position()];
            buffer.get(0, datagram);
            admit(datagram, socket.equals(front) ? inwardFrom(source) : (Way) key.attachment());
          }
        }
        selector.selectedKeys().clear();
        for (Way way : ways) {
          deliver(way, buffer);
        }
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private void applyUpset() {
    if (upset != Upset.NONE) {
      if (upset == Upset.BLOCK) {
        blocked.addAll(inward.keySet());
      }
      inward.values().forEach(way -> CloseHelper.quietClose(way.socket));
      inward.clear();
      ways.clear();
      upset = Upset.NONE;
    }
  }

  private Way inwardFrom(SocketAddress sender) throws IOException {
    if (!inward.containsKey(sender)) {
      DatagramChannel socket = socket();
      Way back = new Way(front, sender);
      socket.register(selector, SelectionKey.OP_READ, back);
      inward.put(sender, new Way(socket, behind));
      ways.addAll(List.of(back, inward.get(sender)));
    }
    return inward.get(sender);
  }

  private void admit(byte[] datagram, Way way) {
    UnsafeBuffer frames = new UnsafeBuffer(datagram);
    int data = Frames.hasDataHeader(frames, 0) && Frames.span(frames, 0) > 0 ? 1 : 0;
    longest.accumulateAndGet(datagram.length, Math::max);
    if (damage > 0 && random.nextDouble() < damage) {
      // Half of the damage is to headers.
      int reach = random.nextBoolean() ? datagram.length : 32;
      datagram[random.nextInt(reach)] ^= (byte) (1 << random.nextInt(8));
    }
    if (datagram.length > mtu || random.nextDouble() < faults.loss) {
      lost.addAndGet(data);
    } else if (random.nextDouble() < faults.reordering) {
      reordered.addAndGet(data);
      way.late.add(datagram);
    } else {
      way.due.add(datagram);
      if (random.nextDouble() < faults.duplication) {
        duplicated.addAndGet(data);
        way.late.add(datagram);
      }
    }
  }

  private void deliver(Way way, ByteBuffer buffer) throws IOException {
    boolean joins =
        joining.computeIfAbsent(way.socket, socket -> UdpOffload.segment(socket, DATAGRAM));
    buffer.clear();
    for (int i = 0; i < way.due.size(); i++) {
      byte[] datagram = way.due.get(i);
      buffer.put(datagram);
      if (!joins
          || datagram.length != DATAGRAM
          || buffer.position() >= 40 * DATAGRAM
          || i == way.due.size() - 1) {
        way.socket.send(buffer.flip(), way.to);
        buffer.clear();
      }
    }
    way.due.clear();
  }

  private static DatagramChannel socket() throws IOException {
    DatagramChannel socket = DatagramChannel.open(StandardProtocolFamily.INET);
    socket.setOption(StandardSocketOptions.SO_RCVBUF, 4 << 20).configureBlocking(false);
    return socket.bind(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0));
  }
}
