"""Long simulation studies. They use jaxcost through its public interface only."""
