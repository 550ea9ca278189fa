package io.flotilla.transport.internal.congestion;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.google.common.primitives.Longs;

/**
 * Finds out why a stream has stopped, and what will make it go on.
 *
 * <p>Silence alone proves nothing, since the peer may be paused or the whole network down. So a
 * stream that has stopped is <em>tried</em> at intervals with pings, which the receiver answers,
 * and a remedy is taken only when pings that have it are answered and those that lack it are not.
 * Answers are counted, at most one for each try, so a pause at either end is never evidence.
 */
public final class Mender {
  /** A way to the receiver: the one in use, or a candidate for its place. */
  public enum Way {
    CURRENT,
    /** A new source port, which gets a fresh entry in each NAT and perhaps another route. */
    NEW_SOCKET,
    /** A new TCP connection. */
    TCP
  }

  /** What a mender can do to its link. */
  public interface Link {
    /** Sends a ping of a length, and first opens the way if it is not open. */
    void ping(Way way, int length);

    /** Sends no datagram longer than this from now on. */
    void shorten(int datagram);

    /** Puts a candidate in the place of the current way. */
    void moveTo(Way way);

    /** Closes a candidate, if it is open. */
    void abandon(Way way);
  }

  /** The length of the shortest ping. */
  public static final int SHORTEST = 32;

  /** The lengths that are tried. They are close together where tunnels' MTUs are. */
  private static final int[] LADDER = {
    8928, 8832, 4032, 1984, 1472, 1440, 1408, 1376, 1344, 1312, 1280, 1248, 1216, 1120, 960, 512
  };

  /** An idle receiver is heard from a little more often than this. */
  private static final long PATIENCE_NS = MILLISECONDS.toNanos(300);

  private static final long SHORTEST_PERIOD_NS = MILLISECONDS.toNanos(50);
  private static final long LONGEST_PERIOD_NS = MILLISECONDS.toNanos(250);

  /** After so many tries the peer is late or gone, and they slow down to the longest period. */
  private static final int EAGER_TRIES = 400;

  /** So many answers on one side of a comparison, and none on the other, are not chance. */
  private static final int PROOF = 6;

  private static final int NEW_SOCKET_FROM_TRY = 8;

  /** A candidate is closed when it has not been answered for so many tries. */
  private static final int CANDIDATE_TRIES = 20;

  private static final int TCP_FROM_TRY = 16;

  /** TCP must be answered so many times, while UDP is not, before it takes over. */
  private static final int TCP_PROOF = 10;

  /** If UDP's pings are answered though its data is not, the path may only be very lossy. */
  private static final int TCP_PROOF_BESIDE_PINGS = 40;

  /** A path that kills one flow after another is left for TCP. */
  private static final int MOST_NEW_SOCKETS = 4;

  /** The answers on one way. */
  private static final class Answers {
    int count;

    /** The try in which the last came, or in which the way was opened. */
    int lastTry;

    void restart(int atTry) {
      count = 0;
      lastTry = atTry;
    }

    void add(int atTry) {
      count += count == 0 || atTry != lastTry ? 1 : 0;
      lastTry = atTry;
    }
  }

  private final Link link;
  private final long patienceNs;
  private final long periodNs;
  private final Answers current = new Answers();
  private final Answers newSocket = new Answers();
  private final Answers tcp = new Answers();
  private final boolean mayUseTcp;
  private boolean onTcp;
  private int newSockets;
  private int datagram;
  private int longestAnswered;
  private int tries;
  private long nextTryNs;

  /** Watches a link with datagrams of a length, on a path with about that round trip. */
  public Mender(int datagram, long roundTripNs, boolean mayUseTcp, Link link, long nowNs) {
    this.mayUseTcp = mayUseTcp;
    this.datagram = datagram;
    this.link = link;
    periodNs = Longs.constrainToRange(roundTripNs / 2, SHORTEST_PERIOD_NS, LONGEST_PERIOD_NS);
    patienceNs = PATIENCE_NS + 2 * roundTripNs;
    nextTryNs = nowNs + patienceNs;
  }

  /** Takes note that the stream moves, or has nothing to wait for. */
  public void onProgress(long nowNs) {
    nextTryNs = nowNs + patienceNs;
    if (tries > 0) {
      tries = longestAnswered = 0;
      current.restart(0);
      restart(Way.NEW_SOCKET, newSocket);
      restart(Way.TCP, tcp);
    }
  }

  /** Has the next try call over TCP at once, because the current way is known to be dead. */
  public void hurry(long nowNs) {
    if (tries < TCP_FROM_TRY) {
      tries = TCP_FROM_TRY - 1;
      nextTryNs = nowNs;
    }
  }

  /** Takes the answer to a ping of a length. */
  public void onAnswer(Way way, int length) {
    if (tries == 0) {
      return;
    } else if (way != Way.CURRENT) {
      (way == Way.TCP ? tcp : newSocket).add(tries);
      return;
    }
    longestAnswered = Math.max(longestAnswered, length);
    current.add(tries);
  }

  /** Makes the next try if it is due. Call it often while the stream waits for its receiver. */
  public void advance(long nowNs) {
    if (nowNs - nextTryNs < 0) {
      return;
    }
    nextTryNs = nowNs + (++tries > EAGER_TRIES ? LONGEST_PERIOD_NS : periodNs);
    if (current.count > PROOF && longestAnswered > SHORTEST && longestAnswered < datagram) {
      datagram = longestAnswered;
      link.shorten(datagram);
    }
    if (current.count > 0 && tries - current.lastTry > PROOF) {
      current.restart(tries);
      longestAnswered = 0;
    }
    if (current.count == 0 && newSocket.count >= PROOF) {
      newSockets++;
      link.moveTo(Way.NEW_SOCKET);
      onProgress(nowNs);
    } else if (tcp.count >= (onTcp ? 2 : current.count == 0 ? TCP_PROOF : TCP_PROOF_BESIDE_PINGS)) {
      onTcp = true;
      link.moveTo(Way.TCP);
      onProgress(nowNs);
    } else {
      if (!onTcp) {
        pingCurrentWay();
        tryNewSocket();
      }
      tryTcp();
    }
  }

  /** TCP doubles its waits in an outage, so a call that is not answered is made anew. */
  private void tryTcp() {
    if (mayUseTcp && tries >= TCP_FROM_TRY) {
      if (tries == TCP_FROM_TRY || tries - tcp.lastTry > CANDIDATE_TRIES) {
        restart(Way.TCP, tcp);
      }
      link.ping(Way.TCP, SHORTEST);
    }
  }

  /** The longest goes first, since a path that is merely full drops the last. */
  private void pingCurrentWay() {
    if (current.count > 0 && longestAnswered < datagram) {
      link.ping(Way.CURRENT, datagram);
      for (int length : LADDER) {
        if (length < datagram && length > longestAnswered) {
          link.ping(Way.CURRENT, length);
        }
      }
    }
    link.ping(Way.CURRENT, SHORTEST);
  }

  /** Between candidates the port is left free for a while, since another link may need it. */
  private void tryNewSocket() {
    boolean due =
        tries >= NEW_SOCKET_FROM_TRY && (tries - NEW_SOCKET_FROM_TRY) / CANDIDATE_TRIES % 2 == 0;
    boolean answering = newSocket.count > 0 && tries - newSocket.lastTry < PROOF;
    if (current.count == 0
        && (due || answering)
        && !(mayUseTcp && newSockets >= MOST_NEW_SOCKETS)) {
      link.ping(Way.NEW_SOCKET, SHORTEST);
    } else {
      restart(Way.NEW_SOCKET, newSocket);
    }
  }

  private void restart(Way way, Answers answers) {
    link.abandon(way);
    answers.restart(tries);
  }
}
