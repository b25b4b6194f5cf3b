"""The calls that a job board's backend makes to Requited."""

import os
from datetime import date, timedelta

from requited_service import Client
from requited_service.schemas import Feedback

port = os.environ.get("REQUITED_PORT", "8000")
client = Client(f"http://127.0.0.1:{port}", key=os.environ["REQUITED_WRITE_KEY"])

# An employer posts a remote job, with one opening.
job = {"company": "company 61", "skills": ["sql", "python"], "remote": True, "lat": 39.1, "lng": -83.9}
expires = date.today() + timedelta(days=30)
client.update_user("j9001", side="jobs", capacity=1, attributes=job | {"expires": expires.isoformat()})

# A candidate's feed has at most two jobs of any company. She applies for the new one.
print("Her feed:", [item.id for item in client.recommend("c7", max_per=["company:2"]).items])
client.feedback([Feedback(actor="c7", target="j9001", action="apply")])
print("Its applicants:", [item.id for item in client.applicants("j9001", policy="live").items])

# The employer interviews her and hires her, which closes the job.
client.feedback([Feedback(actor="j9001", target="c7", action="interview")])
client.feedback([Feedback(actor="j9001", target="c7", action="hired")])
print("Hidden from others as:", client.explain("c8", "j9001").hidden_by)

# Half of the candidates and of the jobs keep the board's own ranking.
client.start_experiment("first-trial", {"old": "own", "new": "live"}, split="market")
print("Her arm:", client.recommend("c7").arm)
print("The report's warnings:", client.experiment("first-trial").warnings)
client.stop_experiment("first-trial")
