import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/**
 * Refuses topics as a hosted Kafka does: those with segments under 50 MiB, and those of over 100
 * partitions. Name it in create.topic.policy.class.name.
 */
public final class HostedPolicy implements CreateTopicPolicy {
  private static final long LEAST_SEGMENT_BYTES = 52_428_800;
  private static final int MOST_PARTITIONS = 100;

  @Override
  public void validate(RequestMetadata request) {
    if (request.numPartitions() != null && request.numPartitions() > MOST_PARTITIONS) {
      throw new PolicyViolationException("This plan allows " + MOST_PARTITIONS + " partitions.");
    }
    String segmentBytes = request.configs().get("segment.bytes");
    if (segmentBytes != null && Long.parseLong(segmentBytes) < LEAST_SEGMENT_BYTES) {
      throw new PolicyViolationException("segment.bytes must be at least " + LEAST_SEGMENT_BYTES + ".");
    }
  }

  @Override
  public void configure(Map<String, ?> properties) {}

  @Override
  public void close() {}
}
