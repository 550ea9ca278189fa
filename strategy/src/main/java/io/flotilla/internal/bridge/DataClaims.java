package io.flotilla.internal.bridge;

/** What a worker has said of how it picks its examples, which all compare at their first step. */
public final class DataClaims {
  /** Each text is empty if the worker has said nothing of that kind. */
  public record Claim(String sampler, String shardedData) {}

  private static final Claim NONE = new Claim("", "");

  private Claim claim = NONE;

  /** Describes the sampler that deals this worker's batches. */
  public synchronized void setSampler(String description) {
    claim = new Claim(description, claim.shardedData);
  }

  /** Adds the digest of a data set of which this worker takes a share. */
  public synchronized void addShardedData(String digest) {
    claim = new Claim(claim.sampler, claim.shardedData.isEmpty() ? digest : claim.shardedData);
  }

  /** Returns what has been said since the last call. */
  public synchronized Claim take() {
    Claim taken = claim;
    claim = NONE;
    return taken;
  }
}
